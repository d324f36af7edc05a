/** How fast states are explored, and how the time grows with the workload. One round, since each has many states. */
import { Database } from "bun:sqlite";
import { writeFileSync } from "node:fs";
import { mount } from "memfsd/test";
import { ensure } from "./client.ts";
import { figure, table } from "./report.ts";

const FILES = 30;
const [FEW, MANY] = [20, 200];

/** A sample would hide how the time grows. */
const exploreWhole = async (fs, test) => {
  const start = performance.now();
  const { states, isComplete } = await fs.exploreCrashes({ ...test, maxStates: 1_000_000 });
  ensure(isComplete, "the search was not complete");
  return { states, seconds: (performance.now() - start) / 1000 };
};

const trivial = async () => {
  await using fs = await mount({ size: "64M", faults: true });
  return await exploreWhole(fs, {
    workload() {
      for (let index = 0; index < FILES; index++) writeFileSync(`${fs.path}/${index}`, `file ${index}`);
    },
    check() {},
  });
};

/** Opening the database replays its log, so the real check takes longer the more transactions there are. */
const sqlite = async (transactions, isChecked) => {
  await using fs = await mount({ size: "64M", faults: true });
  const open = () => new Database(`${fs.path}/app.db`);
  {
    using db = open();
    db.run("PRAGMA journal_mode=WAL; CREATE TABLE orders (number)");
  }
  return await exploreWhole(fs, {
    async workload({ mark }) {
      using db = open();
      db.run("PRAGMA synchronous=FULL");
      for (let number = 0; number < transactions; number++) {
        db.run("INSERT INTO orders VALUES (?)", [number]);
        await mark("committed");
      }
    },
    check({ marks }) {
      if (!isChecked) return;
      using db = open();
      ensure(db.query("PRAGMA integrity_check").values()[0][0] === "ok", "the database is corrupt");
      ensure(db.query("SELECT count(*) FROM orders").values()[0][0] >= marks.length, "a transaction is lost");
    },
  });
};

export const explore = async () => {
  const row = (name, { states, seconds }) => [
    name,
    states.toLocaleString("en-US"),
    ...[seconds, states / seconds].map(figure),
  ];
  const rows = [row(`${FILES} unsynced files, and a check that does nothing`, await trivial())];
  for (const isChecked of [false, true]) {
    const check = isChecked ? "an integrity check" : "a check that does nothing";
    for (const count of [FEW, MANY])
      rows.push(row(`${count} SQLite transactions, and ${check}`, await sqlite(count, isChecked)));
  }
  return table(["exploring crashes", "states", "seconds", "states a second"], rows);
};
