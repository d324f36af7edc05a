/**
 * The filesystems that are measured. A role is "ours", "mode" (memfsd with other flags), "peer" (the ratio is against
 * the best) or "reference".
 */

import { mkdtempSync, readdirSync, readFileSync, rmSync } from "node:fs";
import { join } from "node:path";
import { exitWith } from "../../scripts/support.ts";
import { locateIfPresent } from "../../src/support/locate.ts";
import { listIfPresent, readIfPresent } from "../../src/support/proc.ts";
import { startDaemon, startMemfsd } from "../long/daemons.ts";
import { mountTmpfs } from "../support/mounts.ts";
import { KiB } from "./client.ts";

const readOrEmpty = (path) => readIfPresent(path) ?? "";

/** The processor time of all a process's threads so far, in seconds. */
export const cpuSeconds = (pid) =>
  listIfPresent(`/proc/${pid}/task`).reduce(
    (sum, thread) => sum + Number(readOrEmpty(`/proc/${pid}/task/${thread}/schedstat`).split(" ")[0]) / 1e9,
    0,
  );

export const statusBytes = (pid, field) =>
  Number(new RegExp(`^${field}:\\s*(\\d+)`, "m").exec(readFileSync(`/proc/${pid}/status`, "latin1"))[1]) * KiB;

/** The process that serves a FUSE mount. Linux shows that from 6.16 on. */
const daemonOf = ({ device }) => {
  const mark = `fuse_connection:\t${device.split(":")[1]}\n`;
  const serves = (pid) =>
    listIfPresent(`/proc/${pid}/fdinfo`).some((fd) => readOrEmpty(`/proc/${pid}/fdinfo/${fd}`).includes(mark));
  return readdirSync("/proc").find((name) => /^\d+$/.test(name) && serves(name));
};

/** Without root, /dev/shm is the tmpfs that can be had. */
export const freshTmpfs = async () => {
  if (process.getuid() === 0) return await mountTmpfs("size=8G");
  const path = mkdtempSync("/dev/shm/memfsd-bench-");
  return { path, [Symbol.asyncDispose]: async () => rmSync(path, { recursive: true }) };
};

/** A directory on the disk, which is what a user without root would otherwise pick. */
const freshDirectory = (parent) => {
  const { type } = locateIfPresent(parent)?.container ?? exitWith(`${parent} does not exist.`);
  const path = mkdtempSync(join(parent, "memfsd-bench-"));
  return { name: type, path, [Symbol.dispose]: () => rmSync(path, { recursive: true }) };
};

const alreadyMounted = (role) => (argument) => {
  const [, name, path] = /^([^=]+)=(.+)$/.exec(argument) ?? exitWith(`Expected NAME=DIR, not ${argument}.`);
  const mount = locateIfPresent(path)?.container ?? exitWith(`${path} does not exist.`);
  return { name, role, path, pid: daemonOf(mount) };
};

/** Mounts what it can for as long as `stack` lives, and adds the mounts that are named on the command line. */
export const gatherContestants = async (stack, { peer, reference, modes, disk }) => {
  const memfsd = async (name, role, flags = []) => ({
    name,
    role,
    ...stack.use(await startMemfsd(["--size", "8G", ...flags])),
  });
  const ours = await memfsd("memfsd", "ours");
  const variants = [];
  for (const flags of modes ? ["--faults", "--cache writeback", "--cache none"] : ["--faults"]) {
    variants.push(await memfsd(`\`${flags}\``, "mode", flags.split(" ")));
  }
  const backing = stack.use(await freshTmpfs());
  const bindfs = stack.use(await startDaemon((path) => ["bindfs", "-f", "--no-allow-other", backing.path, path]));
  return [
    ours,
    { name: "bindfs", role: "peer", ...bindfs },
    ...peer.map(alreadyMounted("peer")),
    ...reference.map(alreadyMounted("reference")),
    { role: "reference", ...stack.use(freshDirectory(disk)) },
    { name: "tmpfs", role: "reference", path: stack.use(await freshTmpfs()).path },
    ...variants,
  ];
};
