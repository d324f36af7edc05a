/**
 * The messages of an exploration. The daemon leads it, since it has the record. The client asks for one task after
 * another, runs the workload or the check, and sends the result with its next question.
 */
import * as Schema from "effect/Schema";

const Count = Schema.Natural;
const MaybeText = Schema.optional(Schema.String);

const ModelName = Schema.Literals(["kill", "linux", "posix"]);
export type ModelName = typeof ModelName.Type;

/** The client chooses the id, so that it can hold on to the exploration before that starts. */
export const Exploration = Schema.Struct({ id: Schema.String });

export const Plan = Schema.Struct({
  ...Exploration.fields,
  kind: Schema.Literals(["crashes", "errors"]),
  model: ModelName,
  seed: Count,
  maxStates: Count,
  /** In milliseconds. */
  timeout: Schema.Finite,
  /** Where the daemon makes a FIFO for the workload's stdout. Only a script has one, and a test's function has none. */
  outputPath: MaybeText,
  /** What tells a good state from a bad one. */
  judge: Schema.Literals(["check", "dump", "files"]),
  atomic: Schema.Boolean,
  durable: Schema.Boolean,
  /** A regular expression for the lines of output that are promises. */
  promise: MaybeText,
  /** Globs for the files that are not judged. */
  ignore: Schema.Array(Schema.String),
});
export type Plan = typeof Plan.Type;

/** How one dump differs from another, as a few lines to show. `size` is smaller for dumps that are more alike. */
const Difference = Schema.Struct({ text: Schema.String, size: Count });
export type Difference = typeof Difference.Type;

/** How a workload, a check or a dump has ended. `output` is the end of what it has printed or thrown. */
export const RunResult = Schema.Struct({
  result: Schema.Literals(["passed", "failed", "timed out"]),
  output: Schema.String,
  /** What a check in a test has returned, if that is true or false. */
  returned: Schema.optional(Schema.Boolean),
  /** Set if the workload's `sync`, `syncfs` and `msync` were seen. Without root, that takes `no_new_privs`. */
  watching: Schema.optional(Schema.Literals(["fully", "without new privileges"])),
  /** The command lines of the processes that were still running at the end, and were killed. */
  killed: Schema.optional(Schema.Array(Schema.String)),
  /** For a dump: a hash of all that it has printed, or "" if that is nothing. */
  digest: MaybeText,
  difference: Schema.optional(Difference),
});
export type RunResult = typeof RunResult.Type;

/** The bytes of a file that an `msync` asks for. */
export const MappedRange = Schema.Struct({ inode: Count, start: Schema.Finite, end: Schema.Finite });
export type MappedRange = typeof MappedRange.Type;

const ReportedCall = Schema.Struct({
  /** "done" is for what changes nothing itself: a sync, output or a mark. "omitted" stands for several calls. */
  fate: Schema.Literals(["kept", "lost", "torn", "data lost", "size lost", "failed", "done", "omitted"]),
  op: Schema.String,
  path: Schema.String,
  to: MaybeText,
  detail: MaybeText,
  /** The command line of the process that made the call. */
  program: MaybeText,
});
export type ReportedCall = typeof ReportedCall.Type;

const Finding = Schema.Struct({
  id: Schema.String,
  output: Schema.String,
  models: Schema.Array(ModelName),
  /** Whether `linux` allows the state only because btrfs does. */
  needsBtrfs: Schema.Boolean,
  calls: Schema.Array(ReportedCall),
  isAfterCrash: Schema.Boolean,
  remedy: Schema.String,
});
export type Finding = typeof Finding.Type;

const AddedSync = Schema.Struct({
  op: Schema.Literals(["fsync", "msync"]),
  path: Schema.String,
  /** The first call that it must come before. */
  before: Schema.Struct({ op: Schema.String, path: Schema.String, to: MaybeText }),
  /** In how many places of the record it was added, since a loop needs it each time. */
  times: Count,
});
export type AddedSync = typeof AddedSync.Type;

/** What came of adding the suggested syncs to the record, and searching again. */
const Cure = Schema.Struct({
  /** "unproven" means that the search for a cure has reached a limit. */
  result: Schema.Literals(["cured", "incurable", "unproven"]),
  syncs: Schema.Array(AddedSync),
  /** How many states pass with those syncs, if all do. */
  states: Count,
  /** The remedy for a state that no sync rules out. */
  remedy: MaybeText,
});
export type Cure = typeof Cure.Type;

/** How many shapes of state, or of failing call, there are, and of how many one was tried. */
const Shapes = Schema.Struct({ covered: Count, total: Count });
export type Shapes = typeof Shapes.Type;

const Report = Schema.Struct({
  model: ModelName,
  states: Count,
  isComplete: Schema.Boolean,
  shapes: Schema.optional(Shapes),
  findings: Schema.Array(Finding),
  notes: Schema.Array(Schema.String),
  /** Why the search cannot vouch for the workload, if it cannot. */
  problem: MaybeText,
  cure: Schema.optional(Cure),
});
export type Report = typeof Report.Type;

const Progress = Schema.Struct({
  states: Count,
  /** How much of the search is done, from 0 to 1. It is missing while a cure is sought. */
  share: Schema.optional(Schema.Finite),
  /** The findings that no earlier task has brought. One may take the place of an earlier one with its id. */
  found: Schema.Array(Finding),
});
export type Progress = typeof Progress.Type;

/** A terminal of the daemon's. `device` is that of its filesystem, since the path may mean another to the client. */
const Terminal = Schema.Struct({ path: Schema.String, device: Count });
export type Terminal = typeof Terminal.Type;

const RunWorkload = Schema.Struct({
  kind: Schema.Literal("workload"),
  isWatched: Schema.Boolean,
  /** Takes the place of the FIFO. */
  terminal: Schema.optional(Terminal),
});

const RunDump = Schema.Struct({
  kind: Schema.Literal("dump"),
  /** The client is to keep what it prints, or to say how the one that it has kept differs from it. */
  purpose: Schema.optional(Schema.Literals(["keep", "compare"])),
});

/** Only brings the progress, while the daemon works by itself. */
const Wait = Schema.Struct({ kind: Schema.Literal("wait") });

const RunCheck = Schema.Struct({
  kind: Schema.Literal("check"),
  /** All that the last workload has printed, in base64. Only the first check after it has this. */
  output: MaybeText,
  /** How many of those bytes, and how many marks, came before the crash. */
  printed: Count,
  marked: Count,
});

/** What the daemon has the client do. */
export type Order = typeof RunWorkload.Type | typeof RunCheck.Type | typeof RunDump.Type | typeof Wait.Type;

export const Task = Schema.Union([
  Schema.Struct({ ...RunWorkload.fields, progress: Progress }),
  Schema.Struct({ ...RunCheck.fields, progress: Progress }),
  Schema.Struct({ ...RunDump.fields, progress: Progress }),
  Schema.Struct({ ...Wait.fields, progress: Progress }),
  Schema.Struct({ kind: Schema.Literal("done"), report: Report }),
]);
export type Task = typeof Task.Type;
