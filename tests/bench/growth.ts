/** What memfsd costs at rest, and how it grows. Each measurement gets a daemon of its own. */
import { constants, mkdirSync, readdirSync, readlinkSync, statfsSync, statSync } from "node:fs";
import { startMemfsd } from "../long/daemons.ts";
import { run } from "../support/commands.ts";
import { sys } from "../support/syscalls.ts";
import {
  close,
  countEntries,
  cPath,
  dropCache,
  ensure,
  GiB,
  KiB,
  MiB,
  open,
  read,
  seededRandom,
  sizeOf,
  timed,
  unlink,
  withOpen,
  write,
} from "./client.ts";
import { median, warmMemory } from "./contest.ts";
import { cpuSeconds, freshTmpfs, statusBytes } from "./contestants.ts";
import { figure, table } from "./report.ts";

const { O_CREAT, O_RDONLY, O_RDWR, O_WRONLY } = constants;
const PAGE = 4 * KiB;

/** Long enough for the daemon to notice that it is idle, and to give memory back. */
const REST = 3000;

const freshMemfsd = async () => {
  const daemon = await startMemfsd(["--size", "8G", "--inodes", "2m"]);
  statfsSync(daemon.path);
  return daemon;
};

const [SEEK_DATA, SEEK_HOLE] = [3, 4];

/** The kernel indexes a memfd's pages in a tree. A node has 64 slots, and takes this much of a slab. */
const INDEX_NODE_BYTES = 585;

/** What that index takes, counted from where the memfd has pages. */
const indexBytes = (fd) => {
  const nodes = new Set();
  for (let start = sys.lseek(fd, 0, SEEK_DATA); start !== "ENXIO"; ) {
    const end = sys.lseek(fd, start, SEEK_HOLE);
    for (let span = 64 * PAGE; span < 64 * Number(end); span *= 64) {
      for (let node = Math.floor(Number(start) / span); node * span < end; node++) nodes.add(`${span} ${node}`);
    }
    start = sys.lseek(fd, end, SEEK_DATA);
  }
  return nodes.size * INDEX_NODE_BYTES;
};

const storePath = (pid) =>
  readdirSync(`/proc/${pid}/fd`)
    .map((fd) => `/proc/${pid}/fd/${fd}`)
    .find((fd) => readlinkSync(fd).startsWith("/memfd:memfsd"));

/** All that the daemon holds, apart from its executable's pages: its own memory, and the block store. */
const heldBytes = ({ pid }) => statusBytes(pid, "RssAnon") + statSync(storePath(pid)).blocks * 512;

const atRest = async () => {
  const starts = [];
  for (let count = 0; count < 9; count++) {
    const start = performance.now();
    await using _ = await freshMemfsd();
    starts.push(performance.now() - start);
  }
  await using daemon = await freshMemfsd();
  await Bun.sleep(REST);
  const before = cpuSeconds(daemon.pid);
  await Bun.sleep(10_000);
  return [
    ["from start to the first answer", `${figure(median(starts))} ms`],
    ["resident when idle", `${figure(statusBytes(daemon.pid, "VmRSS") / MiB)} MiB`],
    ["CPU time in 10 idle seconds", `${((cpuSeconds(daemon.pid) - before) * 1000).toFixed(1)} ms`],
  ];
};

/** Makes, stats, lists and removes empty files. Returns microseconds for each, the slowest call, and memory left. */
const manyFiles = async (count, directories) => {
  await using daemon = await freshMemfsd();
  const folders = Array.from({ length: directories }, (_, index) => `${daemon.path}/d${index}`);
  for (const folder of folders) mkdirSync(folder);
  const pathOf = (index) => cPath(`${folders[Math.floor((index * directories) / count)]}/file-${index}.txt`);
  let slowest = 0;
  const forEachFile = (action) => {
    let total = 0;
    for (let index = 0; index < count; index++) {
      const path = pathOf(index);
      const seconds = timed(() => action(path));
      total += seconds;
      slowest = Math.max(slowest, seconds);
    }
    return (total / count) * 1e6;
  };
  warmMemory(3 * GiB);
  const before = heldBytes(daemon);
  const create = forEachFile((path) => close(open(path, O_WRONLY | O_CREAT)));
  const stat = forEachFile(sizeOf);
  const listAll = () => folders.reduce((sum, folder) => sum + countEntries(cPath(folder)), 0);
  const list = (timed(() => ensure(listAll() === count, "the listings have the wrong length")) / count) * 1e6;
  const remove = forEachFile(unlink);
  await Bun.sleep(REST);
  return { create, stat, list, remove, slowest, left: heldBytes(daemon) - before };
};

const fileCounts = async () => {
  const rows = [];
  for (const [count, directories] of [
    [100_000, 100],
    [200_000, 200],
    [1_000_000, 1000],
    [100_000, 1],
    [1_000_000, 1],
  ]) {
    const { create, stat, list, remove, slowest, left } = await manyFiles(count, directories);
    const figures = [create, stat, list, remove, slowest * 1000, left / MiB].map(figure);
    rows.push([`${figure(count)} in ${figure(directories)}`, ...figures]);
  }
  const header = ["create (µs)", "stat (µs)", "list (µs)", "unlink (µs)", "slowest call (ms)"];
  return table(["empty files, in directories", ...header, "left when deleted (MiB)"], rows);
};

/** How much the resident memory grows while `xargs touch` makes empty files. No time is allowed for giving any back. */
const touchedFiles = async (count, directories) => {
  await using daemon = await freshMemfsd();
  const folders = Array.from({ length: directories }, (_, index) => `${daemon.path}/d${index}`);
  for (const folder of folders) mkdirSync(folder);
  const paths = Array.from({ length: count }, (_, n) => `d${Math.floor((n * directories) / count)}/file-${n}.txt`);
  await Bun.sleep(REST);
  const before = statusBytes(daemon.pid, "VmRSS");
  run(["xargs", "touch"], { cwd: daemon.path, stdin: Buffer.from(paths.join("\n")) });
  const bytesPerFile = (statusBytes(daemon.pid, "VmRSS") - before) / count;
  ensure(folders.reduce((sum, folder) => sum + countEntries(cPath(folder)), 0) === count, "files are missing");
  const place = directories === 1 ? "one directory" : `${figure(directories)} directories`;
  return [[`each of ${figure(count)} empty files in ${place}`, `${figure(bytesPerFile)} bytes`]];
};

/** Writes numbered pieces at the given offsets, and reads them back from the daemon. */
const writeAndCheck = (path, offsets, length) =>
  withOpen(cPath(path), O_RDWR | O_CREAT, (fd) => {
    const [expected, actual] = [Buffer.alloc(length, "memfsd"), Buffer.alloc(length)];
    const stamped = (offset) => {
      expected.writeDoubleLE(offset);
      return expected;
    };
    for (const offset of offsets) write(fd, stamped(offset), offset);
    dropCache(fd);
    for (const offset of offsets) {
      ensure(read(fd, actual, offset) === length && actual.equals(stamped(offset)), `${path} has the wrong bytes`);
    }
  });

const sequential = (bytes) => Array.from({ length: bytes / MiB }, (_, index) => index * MiB);

const oneFile = async (name, offsets, length) => {
  await using daemon = await freshMemfsd();
  const before = heldBytes(daemon);
  writeAndCheck(`${daemon.path}/file`, offsets, length);
  const overhead = (heldBytes(daemon) - before) / (offsets.length * length) - 1;
  unlink(cPath(`${daemon.path}/file`));
  await Bun.sleep(REST);
  return [
    [`overhead on ${name}`, `${(overhead * 100).toFixed(1)}%`],
    ["left when that is deleted", `${figure((heldBytes(daemon) - before) / MiB)} MiB`],
  ];
};

/** Each block of the log is followed by a file that fills one node of the index, and is then deleted. */
const growingLog = async () => {
  const blocks = 4000;
  await using daemon = await freshMemfsd();
  const [line, filling, scratch] = [
    Buffer.alloc(PAGE, "log"),
    Buffer.alloc(64 * PAGE, "x"),
    cPath(`${daemon.path}/scratch`),
  ];
  withOpen(cPath(`${daemon.path}/log`), O_WRONLY | O_CREAT, (log) => {
    for (let block = 0; block < blocks; block++) {
      write(log, line, block * PAGE);
      withOpen(scratch, O_WRONLY | O_CREAT, (fd) => write(fd, filling, 0));
      unlink(scratch);
    }
  });
  await Bun.sleep(REST);
  const index = withOpen(cPath(storePath(daemon.pid)), O_RDONLY, indexBytes);
  return [
    [
      "the kernel's index, on a log that grows between short-lived files",
      `${((100 * index) / (blocks * PAGE)).toFixed(1)}%`,
    ],
  ];
};

const scattered = (count) => {
  const random = seededRandom();
  const offsets = Array.from({ length: count }, (_, index) => ({ offset: index * 1024 * PAGE, order: random(1e9) }));
  return offsets.sort((a, b) => a.order - b.order).map(({ offset }) => offset);
};

const copying = async () => {
  const secondsOn = async (mounting) => {
    await using mount = await mounting;
    const [original, copy] = [`${mount.path}/original`, `${mount.path}/copy`];
    writeAndCheck(original, sequential(GiB), MiB);
    const samples = [0, 1, 2, 3, 4].map(() => {
      run(["rm", "-f", copy]);
      warmMemory();
      return timed(() => run(["cp", original, copy]));
    });
    run(["cmp", original, copy]);
    return median(samples);
  };
  const [ours, tmpfs] = [await secondsOn(freshMemfsd()), await secondsOn(freshTmpfs())];
  return [["`cp` of 1 GiB", `${figure(ours * 1000)} ms, ${figure(tmpfs / ours)} times as fast as tmpfs`]];
};

export const memory = async () =>
  table(["measure", "result"], [...(await atRest()), ...(await touchedFiles(200_000, 1))]);

export const growth = async () => {
  const rows = [
    ...(await touchedFiles(200_000, 200)),
    ...(await oneFile("a file of 6 GiB", sequential(6 * GiB), MiB)),
    ...(await oneFile("100,000 scattered blocks", scattered(100_000), PAGE)),
    ...(await growingLog()),
    ...(await copying()),
  ];
  return [table(["under load", "result"], rows), await fileCounts()];
};
