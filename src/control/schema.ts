/** The commands of the control socket. The daemon checks requests by these schemas. Clients import only the types. */
import * as Schema from "effect/Schema";
import { Exploration, MappedRange, Plan, RunResult, Task } from "./exploring.ts";

const Count = Schema.Natural;
const MaybeText = Schema.optional(Schema.String);
const MaybeNumber = Schema.optional(Schema.Finite);
/** Bytes, or text such as `4K`. */
const MaybeSize = Schema.optional(Schema.Union([Schema.Finite, Schema.String]));
const MaybeSwitch = Schema.optional(Schema.Boolean);

/** `allowed` is null where there is no limit. */
const Usage = Schema.Struct({ used: Schema.Finite, allowed: Schema.NullOr(Schema.Finite) });

const Status = Schema.Struct({
  version: Schema.String,
  pid: Count,
  uptimeSeconds: Schema.Finite,
  cache: Schema.String,
  bytes: Usage,
  /** In bytes: written-back pages that are kept beyond the mount's limits, and data beyond quotas. */
  overdraft: Schema.Struct({ ...Usage.fields, pastQuotas: Schema.Finite }),
  /** What has not fitted even in the overdraft, since the daemon started. */
  lostBytes: Schema.Finite,
  inodes: Usage,
  /** In bytes: what the daemon has resident, what file contents take, and what the two may take together. */
  memory: Schema.Struct({ daemon: Count, data: Count, limit: Schema.Finite }),
  requests: Schema.Struct({
    total: Count,
    failed: Count,
    waiting: Count,
    byOperation: Schema.Record(Schema.String, Schema.Record(Schema.String, Count)),
    seconds: Schema.Finite,
    latency: Schema.Array(Schema.Struct({ seconds: Schema.Finite, count: Count })),
  }),
  /** `bytes` is what the live tree does not share. */
  snapshots: Schema.Struct({ names: Schema.Array(Schema.String), bytes: Usage }),
  /** Null without `--faults`. */
  faults: Schema.NullOr(
    Schema.Struct({
      rules: Count,
      isPowerOff: Schema.Boolean,
      unsynced: Schema.Struct({
        count: Count,
        bytes: Schema.Finite,
        items: Schema.Array(
          Schema.Struct({ path: Schema.String, what: Schema.Literals(["name", "data", "attributes"]) }),
        ),
      }),
    }),
  ),
});
export type Status = typeof Status.Type;

const Nothing = Schema.Struct({});

/** Identifies an export or a trace from one command to the next. */
const Lease = Schema.Struct({ id: Count });

/** `moved` has the paths of directories for the client to look up, in Latin-1 and relative to the root. */
const Restored = Schema.Struct({ moved: Schema.Array(Schema.String) });

const Selection = Schema.Struct({ op: Schema.optional(Schema.Array(Schema.String)), path: MaybeText });
export type Selection = typeof Selection.Type;

/**
 * The fields of a fault rule, which docs/faults.md explains. This checks only their types. The daemon checks their
 * meaning, so that it can say what would be valid.
 */
const Rule = Schema.Struct({
  ...Selection.fields,
  offset: MaybeSize,
  length: MaybeSize,
  after: MaybeNumber,
  times: MaybeNumber,
  probability: MaybeNumber,
  seed: MaybeNumber,
  errno: MaybeText,
  delay: MaybeNumber,
  hold: MaybeSwitch,
  latency: Schema.optional(Schema.Union([Schema.Finite, Schema.Tuple([Schema.Finite, Schema.Finite])])),
  bandwidth: MaybeSize,
  iops: MaybeNumber,
  short: MaybeNumber,
  corrupt: MaybeSwitch,
  powerCut: MaybeText,
  stayOff: MaybeSwitch,
  dropData: MaybeSwitch,
});
export type RuleSpec = typeof Rule.Type;

const RuleState = Schema.Struct({
  id: Count,
  rule: Rule,
  matched: Count,
  fired: Count,
  waiting: Count,
  lastCall: Schema.optional(Schema.Struct({ op: Schema.String, path: Schema.String })),
});

const TraceRecord = Schema.Struct({
  /** When the call arrived, in milliseconds since 1970. */
  time: Schema.Finite,
  pid: Count,
  op: Schema.String,
  path: Schema.String,
  to: MaybeText,
  offset: MaybeNumber,
  bytes: MaybeNumber,
  /** `ok`, or an errno. */
  result: Schema.String,
  /** In milliseconds. */
  duration: Schema.Finite,
});
export type TraceRecord = typeof TraceRecord.Type;

const command = <const Request extends Schema.Struct.Fields, Reply extends Schema.Top>(
  request: Request,
  reply: Reply,
) => ({ request: Schema.Struct(request), reply });

export const commands = {
  ping: command({}, Nothing),
  status: command({}, Status),
  /** The limits are text, since a percentage is of the daemon's memory. */
  resize: command({ size: MaybeText, inodes: MaybeText }, Schema.Struct({ warning: MaybeText })),
  /** Checks the options of a remount, and unless `isTrial` applies those that are the daemon's to apply. */
  remount: command(
    {
      options: Schema.Array(Schema.Struct({ name: Schema.String, value: MaybeText, source: Schema.String })),
      isTrial: Schema.Boolean,
    },
    Schema.Struct({ warning: MaybeText }),
  ),

  snapshot: command({ name: Schema.String }, Nothing),
  restore: command({ name: Schema.String }, Restored),
  deleteSnapshot: command({ name: Schema.String }, Nothing),

  /** With `finding`, it is the state of that finding of the last exploration, and not the present tree. */
  exportStart: command({ finding: MaybeText }, Lease),
  /** The next bytes of the archive, raw and not as JSON. An empty answer is the end. */
  exportRead: command(Lease.fields, Schema.Uint8Array),
  exportEnd: command(Lease.fields, Nothing),

  faultAdd: command(Rule.fields, Schema.Struct({ id: Count, warning: MaybeText })),
  faultList: command({}, Schema.Array(RuleState)),
  /** Without an id, these two are for all rules. */
  faultClear: command({ id: MaybeNumber }, Nothing),
  faultRelease: command({ id: MaybeNumber }, Schema.Struct({ released: Count })),
  powerCut: command({ seed: MaybeNumber }, Nothing),
  sync: command({}, Nothing),

  exploreStart: command(Plan.fields, Task),
  exploreNext: command({ ...Exploration.fields, outcome: RunResult }, Task),
  exploreMark: command({ ...Exploration.fields, label: Schema.String }, Nothing),
  /** A thread of the workload is about to call `sync`, or `syncfs` for this mount. */
  exploreSync: command({ ...Exploration.fields, thread: Count }, Nothing),
  /** A thread of the workload is about to call `msync`. */
  exploreMsync: command({ ...Exploration.fields, thread: Count, ranges: Schema.Array(MappedRange) }, Nothing),
  /** For how long the syncs of the running workload have been held. */
  exploreHeld: command(Exploration.fields, Schema.Struct({ milliseconds: Schema.Finite })),
  /** With `onDisconnect` there is no answer: the command runs when the client closes the connection, or dies. */
  exploreEnd: command({ ...Exploration.fields, onDisconnect: MaybeSwitch }, Nothing),
  exploreReplay: command({ finding: Schema.String }, Restored),

  traceStart: command({ ...Selection.fields, neverExpires: MaybeSwitch }, Lease),
  traceRead: command(
    Lease.fields,
    Schema.Struct({ records: Schema.Array(TraceRecord), lost: Count, hasMore: Schema.Boolean }),
  ),
  traceEnd: command(Lease.fields, Nothing),
};

export type CommandName = keyof typeof commands;
export type RequestOf<Name extends CommandName> = (typeof commands)[Name]["request"]["Type"];
export type ReplyOf<Name extends CommandName> = (typeof commands)[Name]["reply"]["Type"];
