/** Mounts again and again, ends each mount in some way at a random moment, and checks that nothing is left. */
import { mkdirSync, mkdtempSync, readdirSync, realpathSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { enterMountNamespace, exitWith } from "../../scripts/support.ts";
import { isWithin, mountTable } from "../../src/support/mount-table.ts";
import { listIfPresent, readIfPresent } from "../../src/support/proc.ts";
import { seededRandom } from "../../src/support/random.ts";
import { BINARY } from "./daemons.ts";

const [rounds = 500, seed = 1] = process.argv.slice(2).map(Number);
if (!Number.isInteger(rounds) || !Number.isInteger(seed)) exitWith("Usage: bun run churn [ROUNDS] [SEED]");
if (!(await enterMountNamespace())) exitWith("The churn needs root.");

// Sockets go to a /run of this namespace's own, where no other daemon's can be taken for a leftover.
Bun.spawnSync(["mount", "-t", "tmpfs", "-o", "size=1M", "tmpfs", "/run"]);
const work = realpathSync(mkdtempSync(join(tmpdir(), "memfsd-churn-")));
const [directory, temporary] = [join(work, "mount"), join(work, "tmp")];
for (const path of [directory, temporary]) mkdirSync(path);

const random = seededRandom(seed);
const pick = <A>(choices: ReadonlyArray<A>): A => choices[Math.floor(random() * choices.length)] as A;
const start = (...args: ReadonlyArray<string>) =>
  Bun.spawn([BINARY, ...args], { env: { ...process.env, TMPDIR: temporary }, stdout: "ignore", stderr: "pipe" });

const leftovers = (): ReadonlyArray<string> => [
  ...mountTable().flatMap(({ path }) => (isWithin(path, work) ? `a mount on ${path}` : [])),
  ...listIfPresent("/proc").flatMap((pid) =>
    readIfPresent(`/proc/${pid}/cmdline`)?.includes(work) ? `process ${pid}` : [],
  ),
  ...["/run", temporary].flatMap((place) => readdirSync(place).filter((name) => name.startsWith("memfsd-"))),
];

const STOPS = ["SIGTERM", "SIGINT", "SIGHUP"] as const;
const WAYS = [
  { name: "mount", args: [directory, "--size", "1M"], signals: STOPS },
  { name: "--daemon", args: [directory, "--size", "1M", "--daemon"], signals: [...STOPS, "SIGKILL"] },
  { name: "run", args: ["run", "--size", "1M", "--", "sleep", "0.2"], signals: [...STOPS, "SIGKILL"] },
] as const;

/** Signals fall anywhere from the first instruction to a while after the mount is ready. */
const began = performance.now();
await start("run", "--size", "1M", "--", "true").exited;
const span = 1.2 * (performance.now() - began);

let [slowest, whileMounted] = [0, 0];
for (let round = 1; round <= rounds; round++) {
  const { name, args, signals } = pick(WAYS);
  const [signal, delay] = [pick(signals), random() * span];
  const child = start(...args);
  await Bun.sleep(delay);
  if (leftovers().some((leftover) => leftover.startsWith("a mount"))) whileMounted++;
  child.kill(signal);
  const signalled = performance.now();
  const isLate = (): boolean => performance.now() - signalled > 5000;
  while ((child.exitCode === null && child.signalCode === null) || leftovers().length > 0) {
    // A daemon that had reported ready is meant to outlive its launcher.
    if (name === "--daemon" && (child.exitCode ?? child.signalCode) !== null) await start("unmount", directory).exited;
    if (isLate()) exitWith(`Round ${round}, ${name} with ${signal} after ${delay} ms, left: ${leftovers().join(", ")}`);
    await Bun.sleep(2);
  }
  slowest = Math.max(slowest, performance.now() - signalled);
  const complaint = await child.stderr.text();
  if (complaint !== "") exitWith(`Round ${round}, ${name} with ${signal} after ${delay} ms, said: ${complaint}`);
}
rmSync(work, { recursive: true });
console.log(
  `${rounds} rounds left nothing. ${whileMounted} signals met a mount. The slowest end took ${Math.round(slowest)} ms.`,
);
