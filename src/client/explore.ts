/** The client's side of an exploration: it runs the workload and the check whenever the daemon asks. */
import { dirname, join } from "node:path";
import type { MappedRange, Plan, Progress, Report, RunResult, Terminal } from "../control/exploring.ts";
import { ignore } from "../support/attempts.ts";
import { PlainProblem } from "../support/plain-problem.ts";
import { type Client, converse } from "./connect.ts";
import { DumpText } from "./dump-text.ts";
import { type ExploreOptions, settingsOf } from "./explore-settings.ts";
import { replaceTree } from "./snapshots.ts";

const LONGEST_MARK = 1000;

/** How much of a failure's output is kept from its beginning, and as much from its end. */
const OUTPUT_KEPT = 2000;

/** What one run of the workload is given. */
export interface WorkloadRun {
  readonly timeout: number;
  /** The FIFO that is its stdout, unless there is a terminal. */
  readonly outputPath: string;
  readonly terminal: Terminal | undefined;
  /** Whether to look out for its `sync`, `syncfs` and `msync`, where that can be done. */
  readonly isWatched: boolean;
  mark(label: string): Promise<void>;
  /** Call this before a thread's `sync`, or its `syncfs` for this mount, goes on. */
  sync(thread?: number): Promise<void>;
  /** Call this before a thread's `msync` goes on. */
  msync(thread: number, ranges: ReadonlyArray<MappedRange>): Promise<void>;
  /** For how many milliseconds the daemon has held its syncs. That time does not count against `timeout`. */
  heldTime(): Promise<number>;
}

/**
 * These functions end by themselves within `timeout`, and reject only if exploring cannot go on.
 * With neither `check` nor `dump`, the files are judged.
 */
export interface Subject {
  /** Whether the workload prints to a FIFO at `outputPath`. */
  readonly prints: boolean;
  workload(run: WorkloadRun): Promise<RunResult>;
  readonly check?:
    | ((state: { timeout: number; output: Uint8Array; marks: Array<string> }) => Promise<RunResult>)
    | undefined;
  /** Hands all that the dump prints to `onOutput`. */
  readonly dump?: ((run: { timeout: number; onOutput: (bytes: Uint8Array) => void }) => Promise<RunResult>) | undefined;
  /** Takes over the connection whose closing ends the exploration, so that it can outlast the workload's processes. */
  holdLifeline?(id: string): void;
  onProgress?(progress: Progress): void;
}

const NOTHING_RUN: RunResult = { result: "passed", output: "" };

const abridged = ({ output, ...rest }: RunResult): RunResult => ({
  ...rest,
  output:
    output.length <= 2 * OUTPUT_KEPT ? output : `${output.slice(0, OUTPUT_KEPT)}\n…\n${output.slice(-OUTPUT_KEPT)}`,
});

/** However it ends, the tree is then as it was. */
export const explore = async (
  client: Client,
  kind: Plan["kind"],
  subject: Subject,
  options: ExploreOptions,
  signal?: AbortSignal,
): Promise<Report> => {
  const { check, dump } = subject;
  const settings = settingsOf(options, { isScript: subject.prints, hasCheck: Boolean(check), hasDump: Boolean(dump) });
  const { timeout } = settings;
  const id = crypto.randomUUID();
  const outputPath = join(dirname(client.socket), id);
  let marks: Array<string> = [];
  let output = Buffer.alloc(0);
  let marking: Promise<unknown> = Promise.resolve();

  /** One after another, so that the daemon has them in the order of `marks`. */
  const mark = async (label: string): Promise<void> => {
    if (typeof label !== "string" || label.length > LONGEST_MARK) {
      throw PlainProblem.invalid(`invalid mark: expected a string of at most ${LONGEST_MARK} characters.`);
    }
    const recorded = marking.then(() => client.ask("exploreMark", { id, label })).then(() => marks.push(label));
    marking = recorded.catch(ignore);
    await recorded;
  };

  const watching = {
    async sync(thread = 0): Promise<void> {
      await client.ask("exploreSync", { id, thread });
    },
    async msync(thread: number, ranges: ReadonlyArray<MappedRange>): Promise<void> {
      await client.ask("exploreMsync", { id, thread, ranges });
    },
    heldTime: async (): Promise<number> => (await client.ask("exploreHeld", { id })).milliseconds,
  };

  let keptDump = new DumpText(false);
  const runDump = async (run: NonNullable<Subject["dump"]>, purpose?: "keep" | "compare"): Promise<RunResult> => {
    const text = new DumpText(purpose !== undefined);
    const result = await run({ timeout, onOutput: text.add });
    if (result.result !== "passed") return result;
    if (purpose === "keep") keptDump = text;
    const difference = purpose === "compare" ? keptDump.differenceFrom(text) : undefined;
    return { ...result, output: "", digest: text.digest(), difference };
  };

  // If this process is killed, the daemon sees this connection close, and puts the tree back.
  const lifeline = new AbortController();
  if (subject.holdLifeline) subject.holdLifeline(id);
  else client.ask("exploreEnd", { id, onDisconnect: true }, lifeline.signal).catch(ignore);
  const conversation = converse(client);
  try {
    await client.flush();
    const plan = { id, kind, ...settings, outputPath: subject.prints ? outputPath : undefined };
    let task = await client.ask("exploreStart", plan);
    while (task.kind !== "done") {
      signal?.throwIfAborted();
      subject.onProgress?.(task.progress);
      let outcome = NOTHING_RUN;
      if (task.kind === "workload") {
        marks = [];
        const { isWatched, terminal } = task;
        outcome = await subject.workload({ ...watching, timeout, outputPath, terminal, mark, isWatched });
        await marking;
        await client.flush();
      } else if (task.kind === "dump" && dump) {
        outcome = await runDump(dump, task.purpose);
      } else if (task.kind === "check" && check) {
        if (task.output !== undefined) output = Buffer.from(task.output, "base64");
        const state = { timeout, output: output.subarray(0, task.printed), marks: marks.slice(0, task.marked) };
        outcome = await check(state);
      }
      task = await conversation.ask("exploreNext", { id, outcome: abridged(outcome) }, signal);
    }
    return task.report;
  } finally {
    conversation.close();
    await client.ask("exploreEnd", { id }).catch(ignore);
    lifeline.abort();
  }
};

/** Puts the state of a finding of the last exploration into the mount. */
export const replay = (client: Client, finding: string): Promise<void> =>
  replaceTree(client, () => client.ask("exploreReplay", { finding }));

/** Makes the whole tree durable, with the stores that the kernel has not yet sent. */
export const syncTree = async (client: Client): Promise<void> => {
  await client.flush();
  await client.ask("sync", {});
};
