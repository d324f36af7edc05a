/** How many times the check runs before it first fails, when one step among many correct ones has a bug. */
import { table } from "../report.ts";
import { lines, search } from "./search.ts";

const MAX_STATES = 100;
const STEPS = 200;
const WEAK_STEP = 136;

const steps = (sound, weak) => lines(STEPS, (step) => (step === WEAK_STEP ? weak(step) : sound(step)));

const insert = (mode) => () => `PRAGMA synchronous=${mode}; INSERT INTO rows VALUES (randomblob(3000));`;

/** A step prints its number to promise that it is in `data`. A check has what was printed on its stdin. */
const HAS_LAST_PROMISE = 'last=$(tail -n 1); test -z "$last" || grep -qax "$last" data';

const BUGS = {
  "unsynced SQLite transaction": {
    setup: "sqlite3 data 'CREATE TABLE rows (value); CREATE INDEX by_value ON rows (value)'",
    workload: 'sqlite3 data < "$INPUT"',
    input: steps(insert("EXTRA"), insert("OFF")),
    check: 'test "$(sqlite3 data "PRAGMA integrity_check")" = ok',
  },
  "unsynced append": {
    setup: "touch data",
    workload: 'sh "$INPUT"',
    input: steps(
      (step) => `echo ${step} >> data; sync data; echo ${step}`,
      (step) => `echo ${step} >> data; echo ${step}`,
    ),
    check: HAS_LAST_PROMISE,
  },
  "rename before `fsync`": {
    setup: "echo start > data",
    workload: 'sh "$INPUT"',
    input: steps(
      (step) => `echo ${step} > new; sync new; mv new data; sync .`,
      (step) => `echo ${step} > new; mv new data; sync data .`,
    ),
    check: "test -s data",
  },
  "overwriting in place": {
    setup: "echo start > data",
    workload: 'sh "$INPUT"',
    input: steps(
      (step) => `echo ${step} > new; sync new; mv new data; sync .`,
      (step) => `echo ${step} > data; sync data`,
    ),
    check: "test -s data",
  },
};

const cellOf = async (binary, bug) => {
  const { log } = await search(binary, {
    ...bug,
    check: `if ${bug.check}; then printf . >> "$LOG"; else printf F >> "$LOG"; exit 1; fi`,
    maxStates: MAX_STATES,
    shouldStop: ({ log }) => log.includes("F"),
  });
  return log.includes("F") ? log.indexOf("F") + 1 : `none in ${log.length}`;
};

export const firstFinding = async (builds) => {
  const rows = [];
  for (const [name, bug] of Object.entries(BUGS)) {
    const row = [name];
    for (const { binary } of builds) row.push(await cellOf(binary, bug));
    rows.push(row);
  }
  return table(["states to the first finding", ...builds.map(({ name }) => name)], rows);
};
