/** What memfsd adds to the cost of FUSE itself. The turns are short, so that a noisy machine treats all alike. */
import { constants } from "node:fs";
import { startMemfsd } from "../long/daemons.ts";
import { cPath, KiB, timed, unlink, withOpen, write } from "./client.ts";
import { median } from "./contest.ts";
import { figure, percent, table } from "./report.ts";

const FILES = 4000;
const ROUNDS = 15;
const PAUSE_MS = 50;
const BYTES = Buffer.alloc(2 * KiB, 1);

/** Microseconds for each file. The names are `file-N` in the root, which is all that a floor server need know. */
const takeTurn = (root, round) => {
  const paths = Array.from({ length: FILES }, (_, index) => cPath(`${root}/file-${round * FILES + index}`));
  const forEachFile = (action) => (timed(() => paths.forEach(action)) / FILES) * 1e6;
  const flags = constants.O_WRONLY | constants.O_CREAT | constants.O_TRUNC;
  const create = forEachFile((path) => withOpen(path, flags, (fd) => write(fd, BYTES, 0)));
  return { create, remove: forEachFile(unlink) };
};

/** `floor` is the mount of a FUSE server that keeps nothing. */
export const smallFiles = async (builds, floor) => {
  await using stack = new AsyncDisposableStack();
  const mounts = floor === undefined ? [] : [{ name: "floor", path: floor, turns: [] }];
  for (const { name, binary } of builds) {
    const { path } = stack.use(await startMemfsd(["--size", "1G"], binary));
    mounts.push({ name, path, turns: [] });
  }
  for (let round = 0; round < ROUNDS; round++) {
    for (const { path, turns } of mounts) {
      turns.push(takeTurn(path, round));
      await Bun.sleep(PAUSE_MS);
    }
  }
  const cellsOf = (key) => {
    const times = mounts.map(({ turns }) => median(turns.map((turn) => turn[key])));
    return times.map((time) => `${figure(time)} (${percent(times[0] / time)})`);
  };
  return table(
    ["µs a file (relative speed)", ...mounts.map(({ name }) => name)],
    [
      ["create, write, close", ...cellsOf("create")],
      ["unlink", ...cellsOf("remove")],
    ],
  );
};
