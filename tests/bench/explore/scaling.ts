/** How the daemon's time and memory grow with the workload, when the number of states is fixed. */
import { BINARY } from "../../long/daemons.ts";
import { MiB } from "../client.ts";
import { figure, table } from "../report.ts";
import { SLIGHTEST_CHECK, search } from "./search.ts";

const STATES = 20;
const FEW = 10_000;
const MANY = 100_000;

/** A synced append is two calls, and so is a small file. */
const WORKLOADS = {
  "unsynced appends": (calls) => `dd if=/dev/zero of=log bs=100 count=${calls}`,
  "synced appends": (calls) => `dd if=/dev/zero of=log bs=1000 count=${calls / 2} oflag=dsync`,
  "small files": (calls) => `for i in $(seq ${calls / 2}); do echo $i > file-$i; done`,
};

const cellsOf = async (binary, workloadOf, timeout) => {
  const explore = (calls) =>
    search(binary, {
      setup: "touch data",
      workload: workloadOf(calls),
      check: SLIGHTEST_CHECK,
      maxStates: STATES,
      shouldStop: ({ cpu }) => cpu > timeout,
    });
  const stopped = `unfinished at ${timeout} s`;
  const cost = ({ cpu, peakBytes }) => `${figure(cpu)} s, ${figure(peakBytes / MiB)} MiB`;
  const few = await explore(FEW);
  if (few.report === undefined) return [stopped, "not tried"];
  const many = await explore(MANY);
  return [cost(few), many.report === undefined ? stopped : cost(many)];
};

/** This build runs to the end. An older one may be quadratic, and is stopped after `timeout` seconds of CPU time. */
export const scaling = async (builds, timeout) => {
  const rows = [];
  for (const [name, workloadOf] of Object.entries(WORKLOADS)) {
    const row = [name];
    for (const { binary } of builds) {
      row.push(...(await cellsOf(binary, workloadOf, binary === BINARY ? Number.POSITIVE_INFINITY : timeout)));
    }
    rows.push(row);
  }
  const columns = builds.flatMap(({ name }) => [`${name}, ${figure(FEW)}`, `${name}, ${figure(MANY)}`]);
  return table([`calls, with ${STATES} states`, ...columns], rows);
};
