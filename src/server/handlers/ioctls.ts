/** The ioctls behind lsattr(1) and chattr(1). */
import * as Effect from "effect/Effect";
import { ENOTTY } from "../../fs/errno.ts";
import { setFlags } from "../../fs/flags.ts";
import { decodeFlagsCall, encodeFlags } from "../../protocol/flag-ioctls.ts";
import type { Handlers } from "../pipeline.ts";
import type { Session } from "../session.ts";

export const ioctlHandlers = (session: Session) =>
  ({
    IOCTL: Effect.fnUntraced(function* ({ nodeid }, [{ cmd, out_size }, input]) {
      const inode = yield* session.fs.inode(nodeid);
      const call = decodeFlagsCall(cmd, input);
      if (call === undefined) return yield* ENOTTY;
      if (call.newFlags !== undefined) {
        // Make the kernel write back dirty pages first, since the new flags (immutable, append-only) may forbid those
        // writes.
        if (inode.kind === "file") yield* session.invalidate(inode, "everything");
        yield* setFlags(session.fs, inode, call.newFlags);
        yield* session.invalidate(inode, "attributes");
      }
      return encodeFlags(call, inode.flags, out_size);
    }),
  }) satisfies Partial<Handlers>;
