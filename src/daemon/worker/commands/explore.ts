/** The commands of exploring, and `sync`, which a workload may use. */
import * as Effect from "effect/Effect";
import type { Executors } from "../../../control/command.ts";
import type { Explorer } from "../../../explore/explorer.ts";
import type { Faults } from "../../../faults/faults.ts";
import { Snapshots } from "../../../fs/history/snapshots.ts";
import type { Session } from "../../../server/session.ts";
import type { Doorbell } from "../../../support/doorbell.ts";
import { Problem } from "../../../support/problem.ts";
import { requiringFaults } from "./faults.ts";
import { snapshotExecutors } from "./snapshots.ts";

const BUSY = {
  message: "this mount is being explored, which decides what its tree holds.",
  remedy: "Wait until the exploration has ended, or use another mount.",
};

/** `others` are the mount's other commands. Those that replace the tree are refused during an exploration. */
export const exploreExecutors = (
  session: Session,
  doorbell: Doorbell,
  enabled: Faults | undefined,
  others: Pick<Executors, "restore" | "powerCut" | "faultAdd">,
) => {
  const withFaults = requiringFaults(enabled);
  /** The findings of the last exploration, each as a snapshot of its own. */
  const replays = new Snapshots(session.fs);
  let current: Explorer | undefined;

  const whenIdle =
    <Request, Reply>(run: (request: Request) => Effect.Effect<Reply, Problem>) =>
    (request: Request): Effect.Effect<Reply, Problem> =>
      current === undefined ? run(request) : new Problem(BUSY);

  const find = (id: string): Effect.Effect<Explorer, Problem> =>
    current?.id === id ? Effect.succeed(current) : new Problem({ message: "the exploration has ended." });

  return {
    restore: whenIdle(others.restore),
    powerCut: whenIdle(others.powerCut),
    faultAdd: (rule) => (rule.powerCut === undefined ? others.faultAdd(rule) : whenIdle(others.faultAdd)(rule)),

    sync: withFaults((faults) =>
      session.whenQuiet(() => {
        faults.disk.durability.clear();
        current?.recorder?.addStep({ op: "sync", path: ".", sync: { scope: "tree" } });
        return {};
      }),
    ),

    exploreStart: withFaults(
      Effect.fnUntraced(function* (faults, plan) {
        const { Explorer } = yield* Effect.promise(() => import("../../../explore/explorer.ts"));
        if (current !== undefined) return yield* new Problem(BUSY);
        if (faults.rules.some(({ spec }) => spec.powerCut !== undefined)) {
          return yield* new Problem({
            message: "cannot explore while a rule may cut the power.",
            remedy: "Remove it first.",
          });
        }
        for (const id of replays.names) replays.delete(id);
        current = new Explorer(plan, { session, faults, doorbell, replays });
        faults.onDrop = ({ op, paths }, inode, errno) => {
          const failure = { kind: "errno", errno, dropsData: true } as const;
          current?.recorder?.addStep({ op, path: paths[0] ?? "", inode, failure });
        };
        return yield* current.start();
      }),
    ),

    exploreNext: ({ id, outcome }) => Effect.flatMap(find(id), (explorer) => explorer.next(outcome)),

    exploreMark: ({ id, label }) =>
      Effect.flatMap(find(id), ({ recorder }) =>
        recorder === undefined
          ? new Problem({ message: "a mark was made after the workload had ended.", remedy: "Await each mark." })
          : Effect.as(
              Effect.sync(() => recorder.addMark(label)),
              {},
            ),
      ),

    exploreEnd: Effect.fnUntraced(function* ({ id }) {
      if (current?.id === id) yield* current.end();
      if (current?.id === id) current = undefined;
      return {};
    }),

    exploreReplay: whenIdle(
      withFaults((faults, { finding }: { readonly finding: string }) => {
        const { names } = replays;
        if (names.includes(finding)) return snapshotExecutors(session, replays, faults).restore({ name: finding });
        const remedy = names.length > 0 ? `Its findings are: ${names.join(", ")}.` : undefined;
        return new Problem({ message: `the last exploration of this mount has no finding "${finding}".`, remedy });
      }),
    ),
  } satisfies Partial<Executors>;
};
