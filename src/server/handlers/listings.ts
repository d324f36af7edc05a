/** Requests that read a directory. */
import * as Effect from "effect/Effect";
import { O_NOATIME } from "../../../ffi/constants.ts";
import { markAccessed } from "../../fs/access-time.ts";
import { ENOSYS } from "../../fs/errno.ts";
import type { Directory } from "../../fs/inode.ts";
import { list } from "../../fs/listing.ts";
import { type Listing, listedSize } from "../../protocol/operations.ts";
import type { InHeader, ReadIn } from "../../protocol/structs.ts";
import type { Handlers } from "../pipeline.ts";
import { entryReply, noEntryReply } from "../replies.ts";
import type { Session } from "../session.ts";

export const listingHandlers = ({ fs, policy, pipeline }: Session) => {
  const plainListing =
    (directory: Directory, { offset, size }: ReadIn): Listing =>
    (add) => {
      let room = size;
      list(directory, Number(offset), (name, inode, off) => {
        room -= listedSize(name, false);
        if (room >= 0) add(name, inode.id, off, inode.mode >> 12);
        return room >= 0;
      });
    };

  /**
   * READDIRPLUS saves a LOOKUP for each inode that the kernel has not cached, but is only overhead for the others. So
   * the reply ends at the first inode that the kernel already knows, and the kernel continues with plain READDIR.
   */
  const listingWithAttributes =
    (directory: Directory, { offset, size }: ReadIn): Listing =>
    (add) => {
      let room = size;
      list(directory, Number(offset), (name, inode, off) => {
        room -= listedSize(name, true);
        if (room < 0) return false;
        // The kernel does not count a lookup for `.` and `..`, so neither may we.
        const isDot = name === "." || name === "..";
        const shouldContinue = isDot || inode.lookupCount === 0;
        add(name, inode.id, off, inode.mode >> 12, isDot ? noEntryReply(policy) : entryReply(policy, inode));
        return shouldContinue;
      });
    };

  const readDirectory = (listing: typeof plainListing) => (header: InHeader, request: ReadIn) =>
    Effect.mapEager(fs.directory(header.nodeid), (directory) => {
      if (!(request.flags & O_NOATIME)) markAccessed(fs, directory);
      return listing(directory, request);
    });

  return {
    OPENDIR: () => (pipeline.features.has("NO_OPENDIR_SUPPORT") ? ENOSYS : Effect.succeed(policy.openDirectory)),
    READDIR: readDirectory(plainListing),
    READDIRPLUS: readDirectory(listingWithAttributes),
  } satisfies Partial<Handlers>;
};
