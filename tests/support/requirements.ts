import { describe, test } from "bun:test";
import { accessSync, constants } from "node:fs";

const SEARCH_PATH = `${process.env.PATH}:/usr/sbin:/sbin`;

const canOpenFuse = () => {
  try {
    accessSync("/dev/fuse", constants.R_OK | constants.W_OK);
    return true;
  } catch {
    return false;
  }
};

/** The path of a tool, or null. */
export const which = (tool) => Bun.which(tool, { PATH: SEARCH_PATH });

/** Root in a container may still lack the right to mount, so this tries it. */
const isRoot = process.getuid() === 0 && Bun.spawnSync(["sh", "-c", "unshare --mount true"]).success;

const isMet = (need) => {
  if (need === "root") return isRoot;
  if (need === "fuse") return canOpenFuse() && (isRoot || which("fusermount3") !== null);
  return which(need) !== null;
};

/**
 * `test` and `describe` that skip, saying why, unless every need is met.
 * A need is "root", "fuse" or the name of a tool.
 */
export const needs = (...wanted) => {
  const missing = wanted.filter((need) => !isMet(need));
  if (missing.length === 0) return { test, describe };
  const explained = (name) => `${name} (needs ${missing.join(", ")})`;
  return {
    test: (name, ...rest) => test.skip(explained(name), ...rest),
    describe: (name, body) => describe.skip(explained(name), body),
  };
};
