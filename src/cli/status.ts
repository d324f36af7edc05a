import { Command } from "effect/cli";
import * as Effect from "effect/Effect";
import * as Schedule from "effect/Schedule";
import { promptly } from "../client/connect.ts";
import type { Status } from "../control/schema.ts";
import { fromPromise, invalid, type Problem } from "../support/problem.ts";
import { formatBytes, formatCount, printable, printableJson } from "../support/text.ts";
import { parseTime } from "../support/time-limit.ts";
import { connect } from "./connect.ts";
import { print } from "./output.ts";
import { described, directory, parsed, toggle } from "./parameters.ts";

export const describeUsage = ({ used, allowed }: Status["bytes"], format: (amount: number) => string): string =>
  allowed === null
    ? `${format(used)}, no limit`
    : `${format(used)} of ${format(allowed)} (${Math.ceil((100 * used) / allowed)}%)`;

const duration = (seconds: number): string => {
  const parts = { d: seconds / 86400, h: (seconds / 3600) % 24, m: (seconds / 60) % 60, s: seconds % 60 };
  const shown = Object.entries(parts).filter(([, amount]) => amount >= 1);
  return shown.map(([unit, amount]) => `${Math.floor(amount)}${unit}`).join(" ") || "0s";
};

/** Answers that are no failure: "do without this request", "no such name or attribute", "no more data", and the like. */
const ROUTINE: ReadonlySet<string> = new Set(
  "ok ENOSYS ENODATA ENOENT EEXIST ENOTEMPTY ENXIO ENOTTY EOPNOTSUPP ENOTSUP ERANGE".split(" "),
);

const errors = ({ byOperation }: Status["requests"]): string => {
  const counts = new Map<string, number>();
  for (const [errno, count] of Object.values(byOperation).flatMap((results) => Object.entries(results))) {
    if (!ROUTINE.has(errno)) counts.set(errno, (counts.get(errno) ?? 0) + count);
  }
  const each = [...counts].sort(([, a], [, b]) => b - a).map(([errno, count]) => `${errno} ${formatCount(count)}`);
  const failed = counts.values().reduce((sum, count) => sum + count, 0);
  return failed === 0 ? "0" : `${formatCount(failed)} (${each.join(", ")})`;
};

const MOST_SHOWN = 20;

const faultRows = (faults: Status["faults"]): ReadonlyArray<ReadonlyArray<string>> => {
  if (faults === null) return [];
  const { count, bytes, items } = faults.unsynced;
  return [
    ["rules", `${faults.rules}${faults.isPowerOff ? ", one of which keeps the power off" : ""}`],
    ["unsynced", `${formatCount(count)}, with ${formatBytes(bytes)} of data`],
    ...items.slice(0, MOST_SHOWN).map(({ path, what }) => ["", `${what} of ${path}`]),
    ...(count > MOST_SHOWN ? [["", "and more: see --json"]] : []),
  ];
};

const overdraftRows = ({ overdraft, lostBytes }: Status): ReadonlyArray<ReadonlyArray<string>> =>
  // It is shown only once it matters. A daemon of an older version reports none.
  overdraft === undefined || overdraft.used + overdraft.pastQuotas + lostBytes === 0
    ? []
    : [
        ["overdraft", overdraft.allowed === 0 ? "none" : describeUsage(overdraft, formatBytes)],
        ...(overdraft.pastQuotas > 0 ? [["", `and ${formatBytes(overdraft.pastQuotas)} past quotas`]] : []),
        ...(lostBytes > 0
          ? [["lost", `${formatBytes(lostBytes)} did not fit when written back; the log names the files`]]
          : []),
      ];

/** Under `--faults`, the durable tree and the findings of an exploration share the memory of snapshots. */
const historyRows = ({ snapshots: { names, bytes }, faults }: Status): ReadonlyArray<ReadonlyArray<string>> => {
  const held = describeUsage(bytes, formatBytes);
  if (faults === null) return [["snapshots", names.length === 0 ? "none" : `${names.length}, holding ${held}`]];
  const kept = `${held}, for ${names.length > 0 ? "snapshots, " : ""}power cuts and findings`;
  return [["snapshots", `${names.length || "none"}`], ...(bytes.used > 0 ? [["history", kept]] : [])];
};

const describeStatus = (status: Status): string => {
  const { memory, requests } = status;
  const rows = [
    ["data", describeUsage(status.bytes, formatBytes)],
    ["inodes", describeUsage(status.inodes, formatCount)],
    ...overdraftRows(status),
    [
      "memory",
      `${formatBytes(memory.daemon)} daemon, ${formatBytes(memory.data)} data, of ${formatBytes(memory.limit)}`,
    ],
    ...historyRows(status),
    ["uptime", duration(status.uptimeSeconds)],
    ["requests", `${formatCount(requests.total)}, ${formatCount(requests.waiting)} waiting`],
    ["errors", errors(requests)],
    ["daemon", `memfsd ${status.version}, process ${status.pid}, cache ${status.cache}`],
    ...faultRows(status.faults),
  ];
  return rows.map(([label = "", text = ""]) => `${label.padEnd(10)} ${printable(text)}`).join("\n");
};

/** How long `--wait` rests between two tries. */
const RETRY_INTERVAL_MS = 25;

const statusOf = Effect.fnUntraced(function* (directory: string, waitMs: number): Effect.fn.Return<Status, Problem> {
  if (waitMs < 0) return yield* invalid(`invalid --wait "${waitMs / 1000}": expected seconds, from 0 up.`);
  const once = Effect.flatMap(connect(directory, "get the status of"), ({ client }) =>
    fromPromise(() => promptly(directory, (signal) => client.ask("status", {}, signal))),
  );
  const deadline = performance.now() + waitMs;
  return yield* Effect.retry(once, {
    schedule: Schedule.spaced(RETRY_INTERVAL_MS),
    while: () => performance.now() < deadline,
  });
});

const waitFlag = parsed("wait", (text) => parseTime(text, "s"), "seconds, or a time such as 500ms or 2m");

export const statusCommand = Command.make(
  "status",
  {
    directory,
    json: toggle("json", "Print one JSON object"),
    wait: described(waitFlag, "TIME", "Keep trying for this long, such as 10s, until the mount is ready"),
  },
  ({ directory, json, wait = 0 }) =>
    Effect.flatMap(statusOf(directory, wait), (status) => print(json ? printableJson(status) : describeStatus(status))),
).pipe(
  Command.withDescription("Show a mount's use and limits. It fails unless the mount is being served, so it is a probe"),
  Command.withExamples([{ command: "memfsd status scratch --wait 10s --json" }]),
);
