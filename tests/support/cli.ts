import { chmodSync, mkdtempSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { findSockets } from "../../src/control/socket-path.ts";
import { locate } from "../../src/support/locate.ts";
import { readIfPresent } from "../../src/support/proc.ts";
import { BINARY } from "./mounts.ts";

/** Runs a command to its end. */
export const runCommand = async (command, options = {}) => {
  const child = Bun.spawn(command, { stdin: "ignore", stdout: "pipe", stderr: "pipe", timeout: 45_000, ...options });
  const [status, stdout, stderr] = await Promise.all([child.exited, child.stdout.text(), child.stderr.text()]);
  return { status, stdout, stderr };
};

export const memfsd = (...args) => runCommand([BINARY, ...args]);

export const scratchDirectory = () => {
  const path = mkdtempSync(join(tmpdir(), "memfsd-scratch-"));
  chmodSync(path, 0o755);
  return { path, [Symbol.dispose]: () => rmSync(path, { recursive: true }) };
};

const PRELUDE = `
set -eu
mount -t tmpfs -o size=1M,dev tmpfs "$WORK"
cd "$WORK"
mount -t tmpfs -o size=1M,mode=755 tmpfs /run
mount -t tmpfs -o size=1M tmpfs /dev/shm
# The checkout may lie where other users cannot go.
touch memfsd
mount --bind "$BINARY" memfsd
mknod -m 666 fuse c 10 229
mount --bind fuse /dev/fuse
install -d -o 1000 -g 1000 mnt
user() { setpriv --reuid 1000 --regid 1000 --clear-groups "$@"; }
start() { setpriv --reuid 1000 --regid 1000 --clear-groups "$MEMFSD" "$@" & daemon=$!; }
mounted() { "$MEMFSD" status mnt --wait 20 >/dev/null; }
mounts() { grep -c " $WORK/mnt " /proc/mounts || true; }
trap 'kill $(jobs -p) 2>/dev/null || true' EXIT
`;

/**
 * Runs a bash script as root in a mount namespace where /dev/fuse is open to all, as on a desktop.
 * It starts beside a directory `mnt` that belongs to an ordinary user, and has these: `$MEMFSD`; `user COMMAND`;
 * `start ARGS`, which starts memfsd as that user and sets `$daemon`; `mounted`, which waits; and `mounts`, which counts.
 */
export const inUserSandbox = async (script, options = {}) => {
  using work = scratchDirectory();
  const env = { ...process.env, BINARY, WORK: work.path, MEMFSD: join(work.path, "memfsd") };
  return await runCommand(["unshare", "--mount", "bash", "-c", PRELUDE + script], { env, ...options });
};

export const statusOf = async (path) => JSON.parse((await memfsd("status", path, "--json")).stdout);

/** The control sockets that exist for a mount of root's. */
export const socketsOf = (path) => findSockets(locate(path).mount);

export const isAlive = (pid) => /^State:\t[^Z]/m.test(readIfPresent(`/proc/${pid}/status`) ?? "");
