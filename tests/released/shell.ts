/** Runs scripts against the compiled binary. These tests import no source, so they hold however it is arranged. */
import { expect } from "bun:test";
import { mkdtempSync, realpathSync, rmdirSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { needs } from "../support/requirements.ts";

export const CHECKOUT = join(import.meta.dir, "../..");
export const BINARY = join(CHECKOUT, "dist/memfsd");

/** `test` and `describe` for whatever calls `shell`, with any further tools that it needs. */
export const withShell = (...tools) => needs("root", "fuse", "setpriv", ...tools);

const PRELUDE = `
set -euo pipefail
trap 'echo "status $? from: $BASH_COMMAND" >&2' ERR
mount -t tmpfs -o size=16M,mode=755 tmpfs "$WORK"
mount -t tmpfs -o size=1M,mode=755 tmpfs /run
cd "$WORK"
mkdir bin mnt
ln -s "$BINARY" bin/memfsd
PATH="$WORK/bin:$PATH:/usr/sbin:/sbin"
user() { setpriv --reuid 1000 --regid 1000 --clear-groups "$@"; }
status() { "$@" >/dev/null 2>&1 && echo 0 || echo $?; }
errno() { { "$@" 2>&1 >/dev/null && echo ok; } | sed 's/.*: //' || true; }
await() { until "$@"; do sleep 0.01; done; }
mounts() { grep -c " $WORK/mnt " /proc/mounts || true; }
`;

/**
 * Runs a bash script as root, expects it to succeed, and returns the lines that it printed. It has mount and process
 * namespaces of its own, so nothing outlives it. It starts beside an empty directory `mnt`, with `memfsd` in its PATH.
 *
 * `user COMMAND` runs as an ordinary user, `status COMMAND` prints the exit status, `errno COMMAND` prints why a tool
 * failed or "ok", `await COMMAND` waits until it succeeds, and `mounts` counts those on `mnt`.
 */
export const shell = async (script) => {
  const WORK = realpathSync(mkdtempSync(join(tmpdir(), "memfsd-released-")));
  const child = Bun.spawn(["unshare", "--pid", "--kill-child", "--mount-proc", "bash", "-c", PRELUDE + script], {
    env: { PATH: process.env.PATH, LC_ALL: "C", BINARY, WORK, HERE: import.meta.dir },
    stderr: "pipe",
    timeout: 45_000,
    killSignal: "SIGKILL",
  });
  const [status, stdout, stderr] = await Promise.all([child.exited, child.stdout.text(), child.stderr.text()]);
  rmdirSync(WORK);
  expect(status, `${stdout}${stderr}`).toBe(0);
  return stdout.trimEnd().split("\n");
};

/** A loopback address that nothing listens on. */
export const freeAddress = () => {
  using server = Bun.listen({ hostname: "127.0.0.1", port: 0, socket: { data() {} } });
  return `127.0.0.1:${server.port}`;
};

/**
 * Runs steps as one script. A step is a command, or a command and the line that it must print.
 * A failure shows the command beside what it printed.
 */
export const expectSteps = async (...steps) => {
  const script = steps.map((step) => (Array.isArray(step) ? `echo $(${step[0]}\n)` : `{ ${step}\n} >&2`));
  const checks = steps.filter(Array.isArray);
  const lines = await shell(`${script.join("\n")}\necho end`);
  expect(checks.map(([command], index) => [command, lines[index]])).toEqual(checks);
};
