/**
 * A user of every type of `memfsd/test` 0.1.0. It is only type-checked.
 * What it passes is written as literals, because only there does tsc object to a key that has been removed.
 */
import type * as api from "memfsd/test";
import { canMount, mount } from "memfsd/test";

/** Any value of a type. */
declare function some<Type>(): Type;
/** Accepts a value that can be read as the type. */
declare function reads<Type>(value: Type): void;

type Size = number | string;
type Time = Date | number;
type Op =
  | ("open" | "create" | "close" | "read" | "write" | "lseek" | "fsync" | "fdatasync" | "truncate" | "fallocate")
  | ("rename" | "link" | "unlink" | "symlink" | "readlink" | "mkdir" | "rmdir" | "readdir" | "mknod" | "stat")
  | ("statfs" | "chmod" | "chown" | "utimes" | "getxattr" | "setxattr" | "listxattr" | "removexattr");
type Ops = Op | ReadonlyArray<Op>;
type Usage = { used: number; allowed: number | null };
type Call = { op: string; path: string };

// What a user passes.

const files: api.Tree = {
  text: some<string>(),
  bytes: some<Uint8Array>(),
  file: { content: some<string | Uint8Array>(), mode: 0o600, mtime: some<Time>(), atime: some<Time>() },
  typed: { type: "file", content: "" },
  directory: { type: "directory", mode: 0o700 },
  fifo: { type: "fifo" },
  socket: { type: "socket" },
  symlink: { type: "symlink", target: some<string>() },
  character: { type: "character device", major: 1, minor: 3 },
  block: { type: "block device", major: 7, minor: 0 },
};

await mount();
await mount(some<api.MountOptions>());
await mount({});
const fs: api.Mount = await mount({
  size: some<Size>(),
  inodes: some<Size>(),
  seed: some<string>(),
  files,
  snapshotSize: some<Size>(),
  mode: some<number>(),
  uid: some<number>(),
  gid: some<number>(),
  allowOther: some<boolean>(),
  cache: some<"write-through" | "writeback" | "none">(),
  faults: some<boolean>(),
  options: some<string>(),
});

reads<Promise<unknown>[]>([
  fs.resize(some<Size>()),
  fs.resize({ size: some<Size>() }),
  fs.resize({ inodes: some<Size>() }),
  fs.tree(),
  fs.tree(some<api.TreeOptions>()),
  fs.snapshot(some<string>()),
  fs.restore(some<string>()),
  fs.deleteSnapshot(some<string>()),
  fs.export(some<string>()),
  fs.fault({}),
  fs.fault(some<api.Fault>()),
  fs.clearFaults(),
  fs.powerCut(),
  fs.powerCut({}),
  fs.powerCut({ seed: some<number>() }),
  fs.crashTest({ workload() {}, check() {} }),
  fs.crashTest(some<api.CrashTest>()),
  fs.trace(),
  fs.trace(some<api.Selection>()),
  fs.trace(some<api.Selection<api.Op | "lookup">>()),
  fs.unmount(),
]);

const rule: api.Rule = await fs.fault({
  op: some<Ops>(),
  path: some<string>(),
  after: some<number>(),
  times: some<number>(),
  probability: some<number>(),
  seed: some<number>(),
  errno: some<`E${string}`>(),
  delay: some<number>(),
  hold: some<boolean>(),
  short: some<number>(),
  corrupt: some<boolean>(),
  powerCut: some<"before" | "after">(),
  stayOff: some<boolean>(),
});

const trace: api.Trace = await fs.trace({
  op: some<Op | "lookup" | ReadonlyArray<Op | "lookup">>(),
  path: some<string>(),
});

const crashed = await fs.crashTest({
  op: some<Ops>(),
  path: some<string>(),
  seed: some<number>(),
  workload: some<() => unknown>(),
  check: (point): unknown => {
    reads<api.CrashPoint>(point);
    return reads<{ number: number; before: Call | undefined }>(point);
  },
});

reads<api.Op>(some<Op>());
reads<api.Size>(some<Size>());
reads<api.Attributes[]>([{}, { mode: some<number>(), mtime: some<Time>(), atime: some<Time>() }]);

// What a user reads. A list of words, such as the operations, may grow.

reads<boolean>(canMount());
reads<string>(fs.path);
reads<AsyncDisposable[]>([fs, rule, trace]);
reads<number[]>([rule.id, await rule.fired(), trace.lost, crashed.points]);
reads<Promise<unknown>[]>([rule.waiting(), rule.waiting(some<number>()), rule.release(), rule.remove(), trace.stop()]);

const tree: api.Tree = await fs.tree({ modes: some<boolean>(), times: some<boolean>() });
for (const node of Object.values<api.TreeNode>(tree)) {
  if (typeof node === "string" || node instanceof Uint8Array) continue;
  reads<[number?, Time?, Time?]>([node.mode, node.mtime, node.atime]);
  if (node.type === "file" || node.type === undefined) reads<string | Uint8Array>(node.content);
  if (node.type === "symlink") reads<string>(node.target);
  if (node.type === "character device" || node.type === "block device") reads<number[]>([node.major, node.minor]);
}

const status: api.Status = await fs.status();
reads<Usage>(some<api.Usage>());
reads<{
  version: string;
  pid: number;
  uptimeSeconds: number;
  cache: string;
  bytes: Usage;
  inodes: Usage;
  memory: { daemon: number; data: number; limit: number };
  requests: {
    total: number;
    failed: number;
    waiting: number;
    byOperation: Record<string, Record<string, number>>;
    seconds: number;
    latency: ReadonlyArray<{ seconds: number; count: number }>;
  };
  snapshots: { names: ReadonlyArray<string>; bytes: Usage };
  faults: {
    rules: number;
    isPowerOff: boolean;
    unsynced: { count: number; bytes: number; items: ReadonlyArray<{ path: string; what: string }> };
  } | null;
}>(status);
reads<NonNullable<api.Status["faults"]>["unsynced"]["items"][number]["what"][]>(["name", "data", "attributes"]);

const states: ReadonlyArray<api.RuleState> = await fs.faults();
for (const state of states) {
  reads<number[]>([state.id, state.matched, state.fired, state.waiting]);
  reads<Call | undefined>(state.lastCall);
  const { op, path, after, times, probability, seed, errno, delay, hold, short, corrupt, powerCut, stayOff } =
    state.rule;
  reads<string | ReadonlyArray<string> | undefined>(op);
  reads<(string | undefined)[]>([path, errno, powerCut]);
  reads<(number | undefined)[]>([after, times, probability, seed, delay, short]);
  reads<(boolean | undefined)[]>([hold, corrupt, stayOff]);
  await fs.fault(state.rule);
}

const records: api.TraceRecord[] = await trace.records();
for (const record of records) {
  reads<number[]>([record.time, record.pid, record.duration]);
  reads<string[]>([record.op, record.path, record.result]);
  reads<[string?, number?, number?]>([record.to, record.offset, record.bytes]);
  await fs.trace({ op: record.op });
}
reads<api.TraceRecord["op"]>(some<Op | "lookup">());

// Types that had decayed to `any` would pass all of the above.

// @ts-expect-error
await mount({ size: true });
// @ts-expect-error
await fs.fault({ times: "once" });
// @ts-expect-error
reads<string>(status.bytes.used);
