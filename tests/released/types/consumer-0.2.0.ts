/** A user of every type that `memfsd/test` 0.2.0 added or widened. Like `consumer.ts`, it is only type-checked. */
import type * as api from "memfsd/test";
import { attach, mount } from "memfsd/test";

/** Any value of a type. */
declare function some<Type>(): Type;
/** Accepts a value that can be read as the type. */
declare function reads<Type>(value: Type): void;

type Path = string | URL | { href: string; protocol: string };
type Model = "linux" | "posix";
type Fate = "kept" | "lost" | "torn" | "data lost" | "size lost" | "failed" | "done" | "omitted";
type Code =
  | "MEMFSD_INVALID"
  | "MEMFSD_CANNOT_MOUNT"
  | "MEMFSD_NOT_MOUNTED"
  | "MEMFSD_DAEMON_GONE"
  | "MEMFSD_REFUSED"
  | "MEMFSD_TIMED_OUT"
  | "MEMFSD_CHECK_FAILED"
  | "MEMFSD_NO_VERDICT"
  | "MEMFSD_INTERNAL";

// What a user passes.

const files: api.Files = {
  src: { "main.c": "", lib: {} },
  link: { type: "symlink", target: some<URL>() },
  flat: some<api.Tree>(),
};
await mount({ files, seed: some<Path>() });
const fs: api.Mount = await attach(some<Path>());

reads<api.Path>(some<Path>());
reads<api.FileUrl>(some<URL>());
reads<api.Model>(some<Model>());
reads<api.ErrorCode>(some<Code>());
reads<api.Finding["calls"][number]["fate"]>(some<Fate>());

reads<Promise<unknown>[]>([
  fs.sync(),
  fs.replay(some<string>()),
  fs.export(some<Path>()),
  fs.fault({ path: some<Path>(), dropData: some<boolean>() }),
  fs.trace({ path: some<Path>() }),
  fs.crashTest({ workload() {}, check() {}, path: some<Path>(), timeout: some<number>() }),
  fs.exploreCrashes(some<api.Exploration>()),
  fs.exploreErrors(some<api.Exploration>()),
  fs.exploreCrashes({ workload() {}, check() {} }),
]);

for (const method of ["exploreCrashes", "exploreErrors"] as const) {
  const report = await fs[method]({
    workload: ({ mark }): unknown => reads<Promise<void>>(mark(some<string>())),
    check: ({ marks }): unknown => reads<string[]>(marks),
    model: some<Model>(),
    timeout: some<number>(),
    maxStates: some<number>(),
    seed: some<number>(),
  });
  reads<api.Report>(report);
}

// What a user reads. A list of words, such as the models, the fates and the codes, may grow.

reads<string>(fs.resolve());
reads<string>(fs.resolve(some<Path>(), some<Path>()));
reads<number>(await fs.exportOnFailure(some<Path>(), () => 1));
reads<number>(await fs.exportOnFailure(some<Path>(), async () => 1));
reads<boolean | undefined>(some<api.RuleState>().rule.dropData);
reads<{ overdraft: { used: number; allowed: number | null; pastQuotas: number }; lostBytes: number }>(
  await fs.status(),
);

reads<{
  model: string;
  states: number;
  isComplete: boolean;
  findings: ReadonlyArray<api.Finding>;
  notes: ReadonlyArray<string>;
}>(some<api.Report>());
reads<string | undefined>(some<api.Report>().problem);

const finding = some<api.Finding>();
reads<{ id: string; output: string; models: ReadonlyArray<api.Model>; isAfterCrash: boolean; remedy: string }>(finding);
for (const call of finding.calls) {
  reads<string[]>([call.op, call.path, call.fate]);
  reads<(string | undefined)[]>([call.to, call.detail]);
}

reads<Error & { code: api.ErrorCode }>(some<api.MemfsdError>());
reads<api.MemfsdError & { report: api.Report; findings: ReadonlyArray<api.Finding> }>(some<api.ExplorationError>());

// Types that had decayed to `any` would pass all of the above.

// @ts-expect-error
await attach(1);
// @ts-expect-error
await fs.exploreCrashes({ workload() {}, check() {}, model: "no-such-model" });
// @ts-expect-error
reads<api.ErrorCode>("no such code");
// @ts-expect-error
reads<string>(some<api.Report>().states);
