/** The commands that take, restore and delete snapshots. */

import * as Effect from "effect/Effect";
import * as Result from "effect/Result";
import type { Executors } from "../../../control/command.ts";
import type { Faults } from "../../../faults/faults.ts";
import type { Snapshots } from "../../../fs/history/snapshots.ts";
import type { Session } from "../../../server/session.ts";

export const snapshotExecutors = (session: Session, snapshots: Snapshots, faults: Faults | undefined) =>
  ({
    snapshot: Effect.fnUntraced(function* ({ name }) {
      yield* Effect.fromResult(yield* session.whenQuiet(() => snapshots.take(name)));
      // This starts the thread for notifications, which the first restore would otherwise wait for.
      yield* session.invalidateAll({ names: [], attributes: [], listings: [] });
      return {};
    }),

    deleteSnapshot: ({ name }) => Effect.as(Effect.fromResult(snapshots.delete(name)), {}),

    restore: Effect.fnUntraced(function* ({ name }) {
      // A restore that is refused leaves even the waiting calls alone.
      yield* Effect.fromResult(snapshots.checkRestore(name));
      const restored = session.whenQuiet(() =>
        Result.tap(snapshots.restore(name), () => faults?.disk.durability.clear()),
      );
      const restore = Effect.flatMap(Effect.flatMap(restored, Effect.fromResult), (reverted) =>
        Effect.as(session.invalidateAll(reverted), { moved: reverted.moved }),
      );
      return yield* faults?.paused(restore) ?? restore;
    }),
  }) satisfies Partial<Executors>;
