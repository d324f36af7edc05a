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
 * An empty SETATTR comes either from `chown(-1, -1)`, or from the kernel removing privileges before a file's contents
 * change. The two have different rules for clearing set-id bits, so /proc is consulted for the caller's system call. If
 * it does not show the call, the bits are cleared.
 */
const changesOfEmptyRequest = (inode: Inode, caller: ProcessCaller): Effect.Effect<Changes, Errno<"EPERM">> => {
  const clearedBits = setIdBitsToClear(inode, caller);
  if (clearedBits === 0) return Effect.succeed({});
  const isChown = caller.isChangingOwner();
  if (isChown ? caller.uid !== inode.uid && !caller.isCapable("FOWNER") : inode.isImmutable) return EPERM;
  // A writer with CAP_FSETID keeps the bits. The kernel sent this request only because the file had capabilities.
  return Effect.succeed(isChown === false && caller.isCapable("FSETID") ? {} : { clearedBits });
};

const timestamp = (seconds: bigint, nanoseconds: number): Timestamp => ({ seconds, nanoseconds });

const changesOf = (inode: Inode, request: SetattrIn, caller: ProcessCaller): Changes => {
  const { valid } = request;
  // ftruncate(2) and O_TRUNC always update the times. truncate(2) does so only if the size changes or the file has
  // blocks. Neither O_TRUNC nor truncate(2) sends a file handle, so a new size of zero is taken to mean O_TRUNC.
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
    // In writeback mode the kernel sends the times of its cached writes with a file handle. utimensat(2) never sends
    // one.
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
