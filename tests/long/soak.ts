/** Mixes file work with snapshots, restores, resizes, dropped caches and killed clients. Further arguments are mount flags. */

import { writeFile } from "node:fs/promises";
import { enterMountNamespace, exitWith } from "../../scripts/support.ts";
import { connect } from "../../src/client/connect.ts";
import { restoreSnapshot, takeSnapshot } from "../../src/client/snapshots.ts";
import type { Status } from "../../src/control/schema.ts";
import { within } from "../../src/support/attempts.ts";
import { seededRandom } from "../../src/support/random.ts";
import { formatBytes, formatCount } from "../../src/support/text.ts";
import { startMemfsd } from "./daemons.ts";

const [minutes = "20", ...flags] = process.argv.slice(2);
if (!(Number(minutes) > 0)) exitWith("Usage: bun run soak [MINUTES] [mount flags]");
if (!(await enterMountNamespace())) exitWith("The soak needs root.");

/** Longer than this is a hang. */
const HANG_TIMEOUT_MS = 60_000;

/** How much more memory the last quarter may take than the second, by which time the heap has found its size. */
const ALLOWED_GROWTH = 1.1;

/** Each runs in a loop, among restores and a full mount, so its errors mean nothing. */
const WORK = [
  "mkdir -p tree/$((RANDOM % 20)); cd tree/$((RANDOM % 20)) && for n in $(seq 30); do echo $RANDOM > f$((RANDOM % 99)); done",
  "dd if=/dev/urandom of=large$((RANDOM % 4)) bs=64k count=$((RANDOM % 90)) seek=$((RANDOM % 90)) conv=notrunc",
  "cp -a tree/$((RANDOM % 20)) copy; cp large$((RANDOM % 4)) copy/; ln copy/* tree/0; rm -r copy",
  "mv tree/$((RANDOM % 20)) tree/$((RANDOM % 20)); rm -rf tree/$((RANDOM % 20)); truncate -s $((RANDOM * 10)) large0",
  "tar -c . | cksum; chmod -R u+x tree/$((RANDOM % 20)); setfattr -n user.k -v $RANDOM tree/*",
  "sqlite3 db 'PRAGMA journal_mode=WAL; CREATE TABLE IF NOT EXISTS t (v); INSERT INTO t VALUES (randomblob(999))'",
];
const FINGERPRINT = "find . -printf '%p %M %n %s %T@\\n' | cksum; find . -type f -exec cat {} + | cksum";

const random = seededRandom(1);
const below = (bound: number): number => Math.floor(random() * bound);

await using memfsd = await startMemfsd(["--size", "64M", "--log-level", "error", ...flags]);
const promptly = <A>(work: Promise<A>): Promise<A> =>
  within(HANG_TIMEOUT_MS, work, () => {
    throw new Error("something hangs");
  });
const isDone = (work: Promise<unknown>): Promise<boolean> =>
  promptly(
    work.then(
      () => true,
      () => false,
    ),
  );
const client = await promptly(connect(memfsd.path, "soak"));
const status = (): Promise<Status> => promptly(client.ask("status", {}));
const ensure = (condition: boolean, complaint: string): void => {
  if (!condition) throw new Error(complaint);
};

const shell = (script: string) =>
  Bun.spawn(["bash", "-c", script], { cwd: memfsd.path, stderr: "ignore", detached: true });
/** The pipe closes when the script's children have gone too. */
const outputOf = (child: ReturnType<typeof shell>): Promise<string> => promptly(child.stdout.text());
const startClient = (work: string) => shell(`exec 3>&1 >/dev/null; while :; do (${work}); done`);
const kill = (child: ReturnType<typeof shell>): Promise<string> => {
  process.kill(-child.pid, "SIGKILL");
  return outputOf(child);
};

const counts = { restores: 0, snapshots: 0, resizes: 0, "cache drops": 0, "killed clients": 0, "trees compared": 0 };

/** A few seconds of work and upheaval. Then the tree must come back exactly, through whatever is cached. */
const cycle = async (): Promise<void> => {
  const fingerprint = await outputOf(shell(FINGERPRINT));
  await promptly(takeSnapshot(client, "start"));
  const clients = WORK.map(startClient);
  // A refusal, such as of a size below use, is a right answer here.
  const attempt = async (count: keyof typeof counts, work: Promise<unknown>): Promise<void> => {
    if (await isDone(work)) counts[count]++;
  };
  const upheavals = [
    () => attempt("snapshots", takeSnapshot(client, `${below(3)}`)),
    () => attempt("restores", restoreSnapshot(client, `${below(3)}`)),
    () => isDone(client.ask("deleteSnapshot", { name: `${below(3)}` })),
    () => attempt("resizes", client.ask("resize", { size: `${8 + below(56)}M` })),
    () => attempt("cache drops", writeFile("/proc/sys/vm/drop_caches", below(8) === 0 ? "3" : "2")),
    async () => {
      const index = below(WORK.length);
      await kill(clients[index] as ReturnType<typeof shell>);
      clients[index] = startClient(WORK[index] as string);
      counts["killed clients"]++;
    },
  ];
  try {
    for (let step = 0; step < 30; step++)
      await Promise.all([Bun.sleep(below(300)), upheavals[below(upheavals.length)]?.()]);
  } finally {
    await Promise.all(clients.map(kill));
  }
  await promptly(client.ask("resize", { size: "64M" }));
  await promptly(takeSnapshot(client, "end"));
  await promptly(restoreSnapshot(client, "start"));
  ensure((await outputOf(shell(FINGERPRINT))) === fingerprint, "a restored tree differs from its snapshot");
  counts["trees compared"]++;
  await promptly(restoreSnapshot(client, "end"));
  for (const name of (await status()).snapshots.names) await promptly(client.ask("deleteSnapshot", { name }));
};

const first = await status();
const memory: Array<number> = [];
for (const end = performance.now() + Number(minutes) * 60_000; performance.now() < end; ) {
  await cycle();
  memory.push((await status()).memory.daemon);
}
await outputOf(shell("find . -mindepth 1 -delete"));
let last = await status();
for (let tries = 0; tries < 100 && last.memory.data > 0; tries++) last = await Bun.sleep(50).then(status);

const quarter = (index: number): number => {
  const samples = memory
    .slice((memory.length * index) >> 2, (memory.length * (index + 1) + 3) >> 2)
    .sort((a, b) => a - b);
  return samples[samples.length >> 1] ?? 0;
};
const done = Object.entries({ requests: last.requests.total, ...counts }).map(
  ([what, count]) => `${formatCount(count)} ${what}`,
);
console.log(`${minutes} minutes: ${done.join(", ")}.`);
console.log(`The daemon's median memory in each quarter: ${[0, 1, 2, 3].map(quarter).map(formatBytes).join(", ")}.`);

const books = ({ bytes, inodes, memory, snapshots }: Status): string =>
  `${bytes.used} bytes, ${inodes.used} inodes, ${memory.data} bytes stored, ${snapshots.bytes.used} in snapshots`;
ensure(books(last) === books(first), `after everything is deleted, there are ${books(last)}`);
ensure(
  Object.values(last.requests.byOperation).every((results) => !("EIO" in results)),
  "a request got EIO",
);
ensure(quarter(3) <= ALLOWED_GROWTH * quarter(1), "the daemon's memory has grown");
console.log(`No hang and no EIO. With everything deleted: ${books(last)}, as at first.`);
