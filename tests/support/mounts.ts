import { expect } from "bun:test";
import {
  closeSync,
  mkdtempSync,
  openSync,
  readFileSync,
  realpathSync,
  rmdirSync,
  writeFileSync,
  writeSync,
} from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { mount } from "memfsd/test";
import { needs } from "./requirements.ts";

/** The compiled binary, which `bun run test` builds first. */
export const BINARY = join(import.meta.dir, "../../dist/memfsd");

/** Waits for a condition, and names it when it never comes. */
export const until = async (what, condition, timeout = 20_000) => {
  const deadline = Date.now() + timeout;
  while (!(await condition())) {
    if (Date.now() > deadline) throw new Error(`timed out waiting until ${what}`);
    await Bun.sleep(2);
  }
};

/** The lines of /proc/self/mounts for a path without special characters. */
export const mountsAt = (path) =>
  readFileSync("/proc/self/mounts", "utf8")
    .split("\n")
    .filter((line) => line.split(" ")[1] === path);

const makeMountpoint = () => realpathSync(mkdtempSync(join(tmpdir(), "memfsd-test-")));

/** Starts the daemon on a fresh directory. Disposing stops it, and fails if it complained or left its mount. */
export const mountMemfsd = async (flags = ["--size", "64M"], { command = [BINARY], env = process.env } = {}) => {
  const path = makeMountpoint();
  const daemon = Bun.spawn([...command, "mount", path, ...flags], { env, stdout: "ignore", stderr: "pipe" });
  const log = daemon.stderr.text();
  await until("memfsd has mounted", () => daemon.exitCode !== null || mountsAt(path).length > 0);
  if (daemon.exitCode !== null) {
    rmdirSync(path);
    throw new Error(`memfsd did not mount: ${await log}`);
  }
  return {
    path,
    daemon,
    log,
    async [Symbol.asyncDispose]() {
      daemon.kill("SIGTERM");
      const status = await daemon.exited;
      rmdirSync(path);
      if (status !== 0 || /ERROR/.test(await log)) throw new Error(`memfsd exited with ${status}: ${await log}`);
    },
  };
};

const runOrThrow = (...command) => {
  const { success, stderr } = Bun.spawnSync(command);
  if (!success) throw new Error(`${command.join(" ")}: ${stderr}`);
};

/** Mounts a tmpfs on a fresh directory. */
export const mountTmpfs = async (options = "size=64M") => {
  const path = makeMountpoint();
  runOrThrow("mount", "-t", "tmpfs", "-o", options, "tmpfs", path);
  return {
    path,
    async [Symbol.asyncDispose]() {
      runOrThrow("umount", "-l", path);
      rmdirSync(path);
    },
  };
};

/** The fixture, with one more check when it is disposed: EIO is what a defect in the daemon answers. */
export const mountFixture = async (options) => {
  const fs = await mount(options);
  return {
    ...fs,
    async [Symbol.asyncDispose]() {
      await using _ = fs;
      const { byOperation } = (await fs.status()).requests;
      expect(Object.entries(byOperation).filter(([, results]) => "EIO" in results)).toEqual([]);
    },
  };
};

const withSize = (options) => (/(^|,)size=/.test(options) ? options : ["size=64M", options].filter(Boolean).join(","));

/** How to mount each filesystem, given tmpfs's `-o` options, so that every user may enter and set-id bits count. */
export const filesystems = {
  tmpfs: (options = "") => mountTmpfs(withSize(options)),
  memfsd: (options = "") => mountFixture({ allowOther: true, options: `suid,dev,${withSize(options)}` }),
};

/**
 * Declares the same tests for tmpfs and for memfsd, so that what they expect is Linux's behaviour and not ours.
 * `body` gets a function that mounts, and the filesystem's name.
 */
export const onBothFilesystems = (subject, body) => {
  for (const [name, mount] of Object.entries(filesystems)) {
    needs("root", "fuse").describe(`${subject} on ${name}`, () => body(mount, name));
  }
};

/** Writes a mount's last `size` bytes, and then exactly one write that does not fit. */
export const overfill = (file, size) => {
  writeFileSync(file, Buffer.alloc(size));
  const fd = openSync(file, "a");
  expect(() => writeSync(fd, "more")).toThrow("ENOSPC");
  closeSync(fd);
};
