/** The commands that take, restore and delete snapshots. */
import * as Effect from "effect/Effect";
import type { Snapshots } from "../../fs/history/snapshots.ts";
import type { Session } from "../../server/session.ts";
import type { Executors } from "../command.ts";

export const snapshotExecutors = (session: Session, snapshots: Snapshots) =>
  ({
    snapshot: Effect.fnUntraced(function* ({ name }) {
      yield* Effect.fromResult(yield* session.whenQuiet(() => snapshots.take(name)));
      // This starts the thread for notifications, which the first restore would otherwise wait for.
      yield* session.invalidateAll({ names: [], attributes: [], listings: [] });
      return {};
    }),

    deleteSnapshot: ({ name }) => Effect.as(Effect.fromResult(snapshots.delete(name)), {}),

    restore: Effect.fnUntraced(function* ({ name }) {
      const stale = yield* Effect.fromResult(yield* session.whenQuiet(() => snapshots.restore(name)));
      yield* session.invalidateAll(stale);
      return {};
    }),
  }) satisfies Partial<Executors>;
