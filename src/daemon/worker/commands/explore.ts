/** The commands of exploring, and `sync`, which a workload may use. */
import * as Effect from "effect/Effect";
import type { Executors } from "../../../control/command.ts";
import type { Explorer } from "../../../explore/explorer.ts";
import type { LiveRecording } from "../../../explore/record/live-recording.ts";
import type { Faults } from "../../../faults/faults.ts";
import type { Snapshots } from "../../../fs/history/snapshots.ts";
import type { Session } from "../../../server/session.ts";
import type { Doorbell } from "../../../support/doorbell.ts";
import type { ProblemText } from "../../../support/plain-problem.ts";
import { Problem } from "../../../support/problem.ts";
import { requiringFaults } from "./faults.ts";
import { snapshotExecutors } from "./snapshots.ts";

const BUSY = {
  message: "this mount is being explored, which decides what its tree holds.",
  remedy: "Wait until the exploration has ended, or use another mount.",
};

const LATE_MARK = { message: "a mark was made after the workload had ended.", remedy: "Await each mark." };
const NOT_RUNNING = { message: "the workload has ended." };

/** `others` are the mount's other commands. Those that replace the tree are refused during an exploration. */
export const exploreExecutors = (
  session: Session,
  doorbell: Doorbell,
  enabled: Faults | undefined,
  /** The findings of the last exploration, each as a snapshot of its own. */
  replays: Snapshots,
  others: Pick<Executors, "restore" | "powerCut" | "faultAdd" | "exportStart">,
) => {
  const withFaults = requiringFaults(enabled);
  let current: Explorer | undefined;

  const whenIdle =
    <Request, Reply>(run: (request: Request) => Effect.Effect<Reply, Problem>) =>
    (request: Request): Effect.Effect<Reply, Problem> =>
      current === undefined ? run(request) : new Problem(BUSY);

  const find = (id: string): Effect.Effect<Explorer, Problem> =>
    current?.id === id ? Effect.succeed(current) : new Problem({ message: "the exploration has ended." });

  const recordingOf = (id: string, late: ProblemText): Effect.Effect<LiveRecording, Problem> =>
    Effect.flatMap(find(id), ({ recording }) => (recording ? Effect.succeed(recording) : new Problem(late)));

  const syncTree = Effect.fnUntraced(function* (faults: Faults, thread: number) {
    yield* session.whenQuiet(() => faults.disk.durability.clear());
    yield* current?.recording?.syncTree(thread) ?? Effect.void;
    return {};
  });

  return {
    restore: whenIdle(others.restore),
    powerCut: whenIdle(others.powerCut),
    faultAdd: (rule) => (rule.powerCut === undefined ? others.faultAdd(rule) : whenIdle(others.faultAdd)(rule)),

    exportStart(request) {
      current?.noteExport();
      return others.exportStart(request);
    },

    sync: withFaults((faults) => syncTree(faults, 0)),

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
        faults.onDrop = ({ op, paths }, inode, errno, thread) => {
          const failure = { kind: "errno", errno, dropsData: true } as const;
          current?.recording?.addFailure(thread, { op, path: paths[0] ?? "", inode, failure });
        };
        return yield* current.start();
      }),
    ),

    exploreNext: ({ id, outcome }) => Effect.flatMap(find(id), (explorer) => explorer.next(outcome)),

    exploreMark: ({ id, label }) =>
      Effect.flatMap(recordingOf(id, LATE_MARK), (recording) => Effect.as(recording.mark(label), {})),

    exploreSync: withFaults((faults, { id, thread }) => Effect.andThen(find(id), syncTree(faults, thread))),

    exploreMsync: ({ id, thread, ranges }) =>
      Effect.map(recordingOf(id, NOT_RUNNING), (recording) => {
        recording.msyncs.expect(thread, ranges);
        return {};
      }),

    exploreHeld: ({ id }) => Effect.map(recordingOf(id, NOT_RUNNING), ({ holds }) => ({ milliseconds: holds.totalMs })),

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
