/** Requests that read and change what stat(2) shows. */
import * as Effect from "effect/Effect";
import type { Timestamp } from "../../../ffi/clock.ts";
import { type Changes, setAttributes } from "../../fs/attributes.ts";
import { EPERM, type Errno } from "../../fs/errno.ts";
import type { Inode } from "../../fs/inode.ts";
import { setIdBitsToClear } from "../../fs/set-id.ts";
import type { SetattrIn } from "../../protocol/structs.ts";
import type { Handlers } from "../pipeline.ts";
import { ProcessCaller } from "../process-caller.ts";
import { attrReply, statxReply } from "../replies.ts";
import type { Session } from "../session.ts";

const isEmpty = ({ valid }: SetattrIn): boolean =>
  !(valid.mode || valid.uid || valid.gid || valid.size || valid.atime || valid.mtime);

/**
 * A SETATTR that sets nothing is `chown(-1, -1)`, or the kernel stripping privileges before it changes a file's
 * contents. They differ over set-id bits. Where /proc does not tell which it is, the bits go.
 */
const changesOfEmptyRequest = (inode: Inode, caller: ProcessCaller): Effect.Effect<Changes, Errno<"EPERM">> => {
  const clearedBits = setIdBitsToClear(inode, caller);
  if (clearedBits === 0) return Effect.succeed({});
  const isChown = caller.isChangingOwner();
  if (isChown ? caller.uid !== inode.uid && !caller.isCapable("FOWNER") : inode.isImmutable) return EPERM;
  // A privileged writer keeps the bits, and comes here only because the file had capabilities.
  return Effect.succeed(isChown === false && caller.isCapable("FSETID") ? {} : { clearedBits });
};

const timestamp = (seconds: bigint, nanoseconds: number): Timestamp => ({ seconds, nanoseconds });

const changesOf = (inode: Inode, request: SetattrIn, caller: ProcessCaller): Changes => {
  const { valid } = request;
  // ftruncate(2) and O_TRUNC always set the times, truncate(2) only if the size changes or there are blocks.
  // O_TRUNC comes without a handle, just as truncate(2) does, so it goes by its size of zero.
  const isModified =
    valid.size && (request.size !== inode.size || inode.blockCount > 0 || valid.fh || request.size === 0n);
  const modifyTime = valid.mtime_now ? "now" : timestamp(request.mtime, request.mtimensec);
  const unchanged = valid.size && !isModified ? "kept" : undefined;
  return {
    permissions: valid.mode ? request.mode : undefined,
    clearedBits: valid.kill_suidgid || valid.uid || valid.gid ? setIdBitsToClear(inode, caller) : 0,
    uid: valid.uid ? request.uid : undefined,
    gid: valid.gid ? request.gid : undefined,
    size: valid.size ? request.size : undefined,
    accessTime: valid.atime_now ? "now" : valid.atime ? timestamp(request.atime, request.atimensec) : undefined,
    modifyTime: valid.mtime ? modifyTime : isModified ? "now" : undefined,
    changeTime: valid.ctime ? timestamp(request.ctime, request.ctimensec) : unchanged,
    // Under writeback the kernel sends the times of its cached writes with a handle, which utimensat(2) never has.
    isFromWrites: valid.fh && valid.ctime && !valid.size,
  };
};

export const attributeHandlers = (session: Session) => {
  const { fs, policy } = session;
  return {
    GETATTR: ({ nodeid }) => Effect.mapEager(fs.inode(nodeid), (inode) => attrReply(policy, inode)),

    STATX: ({ nodeid }) => Effect.mapEager(fs.inode(nodeid), (inode) => statxReply(policy, inode)),

    SETATTR: Effect.fnUntraced(function* (header, request) {
      const inode = yield* fs.inode(header.nodeid);
      const caller = new ProcessCaller(header);
      const changes = isEmpty(request)
        ? yield* changesOfEmptyRequest(inode, caller)
        : changesOf(inode, request, caller);
      yield* session.withRoom(() => setAttributes(fs, inode, changes, caller));
      return attrReply(policy, inode);
    }),
  } satisfies Partial<Handlers>;
};
