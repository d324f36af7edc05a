/** Requests that read and change what stat(2) shows. */
import * as Effect from "effect/Effect";
import type { Timestamp } from "../../../ffi/clock.ts";
import { type Changes, setAttributes } from "../../fs/attributes.ts";
import type { Inode } from "../../fs/inode.ts";
import type { SetattrIn } from "../../protocol/structs.ts";
import type { Handlers } from "../pipeline.ts";
import { ProcessCaller } from "../process-caller.ts";
import { attrReply, statxReply } from "../replies.ts";
import type { Session } from "../session.ts";
import { noteStep, setIdChanges } from "../set-id-clearing.ts";

const timestamp = (seconds: bigint, nanoseconds: number): Timestamp => ({ seconds, nanoseconds });

const changesOf = (inode: Inode, request: SetattrIn): Changes => {
  const { valid } = request;
  // ftruncate(2) and O_TRUNC always update the times. truncate(2) does so only if the size changes or the file has
  // blocks. Neither O_TRUNC nor truncate(2) sends a file handle, so a new size of zero is taken to mean O_TRUNC.
  const isModified =
    valid.size && (request.size !== inode.size || inode.blockCount > 0 || valid.fh || request.size === 0n);
  const modifyTime = valid.mtime_now ? "now" : timestamp(request.mtime, request.mtimensec);
  // Through an overlay, ftruncate(2) has no file handle either, but asks for a new modification time.
  const unchanged = valid.size && !isModified && !valid.mtime ? "kept" : undefined;
  return {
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
    GETATTR: (header) =>
      Effect.mapEager(fs.inode(header.nodeid), (inode) => {
        noteStep(inode, header, "attributes read");
        return attrReply(policy, inode);
      }),

    STATX: ({ nodeid }) => Effect.mapEager(fs.inode(nodeid), (inode) => statxReply(policy, inode)),

    SETATTR: Effect.fnUntraced(function* (header, request) {
      const inode = yield* fs.inode(header.nodeid);
      const caller = new ProcessCaller(header);
      const asked = changesOf(inode, request);
      // The kernel sends the times of cached writes in the middle of other calls, whose steps must not be forgotten.
      const isOnlyTimes = asked.isFromWrites && !request.valid.mode;
      const changes = {
        ...asked,
        ...(isOnlyTimes ? {} : yield* setIdChanges(session, inode, header, request, caller)),
      };
      yield* session.withRoom(() => setAttributes(fs, inode, changes, caller));
      if (changes.permissions !== undefined) noteStep(inode, header, "mode set");
      return attrReply(policy, inode);
    }),
  } satisfies Partial<Handlers>;
};
