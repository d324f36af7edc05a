/** Requests that read a directory. */
import * as Effect from "effect/Effect";
import { O_NOATIME } from "../../../ffi/constants.ts";
import { markAccessed } from "../../fs/access-time.ts";
import { ENOSYS } from "../../fs/errno.ts";
import { list } from "../../fs/listing.ts";
import { type ListedEntry, listedSize } from "../../protocol/operations.ts";
import type { InHeader, ReadIn } from "../../protocol/structs.ts";
import type { Handlers } from "../pipeline.ts";
import { entryReply, noEntryReply } from "../replies.ts";
import type { Session } from "../session.ts";

export const listingHandlers = ({ fs, policy, pipeline }: Session) => {
  const readDirectory = Effect.fnUntraced(function* ({ nodeid }: InHeader, request: ReadIn, isPlus: boolean) {
    const directory = yield* fs.directory(nodeid);
    const entries: Array<ListedEntry> = [];
    let room = request.size;
    list(directory, Number(request.offset), (name, inode, off) => {
      room -= listedSize(name, isPlus);
      if (room < 0) return false;
      // The kernel takes no reference for `.` and `..`.
      const isDot = name === "." || name === "..";
      const entry = !isPlus ? undefined : isDot ? noEntryReply(policy) : entryReply(policy, inode);
      entries.push({ name, ino: inode.id, off, type: inode.mode >> 12, entry });
      return true;
    });
    if (!(request.flags & O_NOATIME)) markAccessed(fs, directory);
    return entries;
  });

  return {
    OPENDIR: () => (pipeline.features.has("NO_OPENDIR_SUPPORT") ? ENOSYS : Effect.succeed(policy.openDirectory)),
    READDIR: (header, request) => readDirectory(header, request, false),
    READDIRPLUS: (header, request) => readDirectory(header, request, true),
  } satisfies Partial<Handlers>;
};
