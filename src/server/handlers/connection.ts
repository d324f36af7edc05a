/** Requests about the connection and the mount as a whole, and those that memfsd leaves to the kernel. */

import * as Effect from "effect/Effect";
import { PAGE_SIZE } from "../../../ffi/memory.ts";
import { NAME_MAX } from "../../fs/entries.ts";
import { ENOSYS, EPROTO, type Errno } from "../../fs/errno.ts";
import { MAJOR, negotiate } from "../../protocol/negotiation.ts";
import type { InitOut } from "../../protocol/structs.ts";
import { BLOCK_SIZE } from "../../store/block-store.ts";
import type { Handlers } from "../pipeline.ts";
import type { Session } from "../session.ts";

/** tmpfs reports zeros where it has no limit. */
const totalAndFree = (limit: number, used: number): readonly [number, number] =>
  Number.isFinite(limit) ? [limit, Math.max(0, limit - used)] : [0, 0];

export const connectionHandlers = (session: Session) => {
  const { fs, policy, pipeline } = session;

  /** After ENOSYS the kernel stops sending the request, and either skips the operation or implements it itself. */
  const leftToKernel = (): Effect.Effect<never, Errno<"ENOSYS">> => ENOSYS;
  const nothingToDo = (): Effect.Effect<void> => Effect.void;
  /**
   * There is no disk to sync to, and the kernel writes back its dirty pages whether or not it then sends the request.
   * Without caching, reply with success so that the requests keep coming: fault rules need to see them.
   */
  const sync = policy.mode === "none" ? nothingToDo : leftToKernel;

  return {
    INIT: (_, offer): Effect.Effect<InitOut | number, Errno<"EPROTO">> => {
      if (offer.major < MAJOR || pipeline.isAgreed) return EPROTO;
      if (offer.major > MAJOR) return Effect.succeed(MAJOR);
      const { agreement, reply } = negotiate(offer, policy.features, PAGE_SIZE);
      pipeline.agree(agreement);
      if (agreement.features.has("HAS_EXPIRE_ONLY")) session.metadataCache.allow();
      return Effect.succeed(reply);
    },

    INTERRUPT: (_, { unique }) => Effect.sync(() => pipeline.interrupt(unique)),

    STATFS: () =>
      Effect.map(session.settleDeletions(), () => {
        const { limits, used } = fs.space;
        const [blocks, bfree] = totalAndFree(limits.blocks, limits.blocks - fs.space.freeBlocks);
        const [files, ffree] = totalAndFree(limits.inodes, used.inodes);
        return { blocks, bfree, bavail: bfree, files, ffree, bsize: BLOCK_SIZE, frsize: BLOCK_SIZE, namelen: NAME_MAX };
      }),

    DESTROY: nothingToDo,
    NOTIFY_REPLY: nothingToDo,
    RELEASE: nothingToDo,
    RELEASEDIR: nothingToDo,
    SYNCFS: nothingToDo,

    FLUSH: sync,
    FSYNC: sync,
    FSYNCDIR: sync,

    ACCESS: leftToKernel,
    BMAP: leftToKernel,
    GETLK: leftToKernel,
    POLL: leftToKernel,
    SETLK: leftToKernel,
    SETLKW: leftToKernel,
  } satisfies Partial<Handlers>;
};
