import { afterAll, afterEach, beforeAll, beforeEach } from "bun:test";
import { chmodSync, mkdtempSync } from "node:fs";
import { join } from "node:path";
import { onBothFilesystems } from "./mounts.ts";
import { sys } from "./syscalls.ts";

/** Makes a directory the current one, with no umask, so that tests give short names and exact modes. */
const moveInto = (path) => {
  const directory = process.cwd();
  const umask = sys.umask(0);
  process.chdir(path);
  return () => {
    process.chdir(directory);
    sys.umask(umask);
  };
};

/** Enters the root of a mount of the test's own: `await using _ = await enter(mount("size=1M"))`. */
export const enter = async (mounting) => {
  const mounted = await mounting;
  const leave = moveInto(mounted.path);
  return {
    ...mounted,
    async [Symbol.asyncDispose]() {
      leave();
      await mounted[Symbol.asyncDispose]();
    },
  };
};

/** Runs each test of the enclosing `describe` in an empty directory of mode 0777. They share one mount, for speed. */
export const useScratchDirectories = (mount) => {
  let mounted: { path: string } & AsyncDisposable;
  let leave = () => {};
  beforeAll(async () => {
    mounted = await mount();
  });
  beforeEach(() => {
    const directory = mkdtempSync(join(mounted.path, "test-"));
    chmodSync(directory, 0o777);
    leave = moveInto(directory);
  });
  afterEach(() => leave());
  afterAll(() => mounted?.[Symbol.asyncDispose]());
};

/** Declares the same tests for tmpfs and for memfsd, each to run in an empty directory. */
export const inScratchDirectories = (subject, body) =>
  onBothFilesystems(subject, (mount) => {
    useScratchDirectories(mount);
    body();
  });
