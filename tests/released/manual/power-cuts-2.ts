import { Database } from "bun:sqlite";
import { expect, test } from "bun:test";
import { mount } from "memfsd/test";

const keepsTransactions = async (pragmas: string, seed?: number) => {
  await using fs = await mount({ faults: true });
  const open = () => new Database(`${fs.path}/app.db`);
  {
    using db = open();
    db.run(`${pragmas}; CREATE TABLE orders (number)`);
  }
  let acknowledged = 0;
  return await fs.crashTest({
    seed,
    workload() {
      acknowledged = 0;
      using db = open();
      db.run(pragmas);
      for (const number of [1, 2, 3]) {
        db.run("INSERT INTO orders VALUES (?)", [number]);
        acknowledged = number;
      }
    },
    check() {
      using db = open();
      expect(db.query("PRAGMA integrity_check").values()).toEqual([["ok"]]);
      expect(db.query("SELECT * FROM orders").all().length).toBeGreaterThanOrEqual(acknowledged);
    },
  });
};

test.each([
  ["PRAGMA synchronous=EXTRA", undefined],
  ["PRAGMA synchronous=EXTRA", 1],
  ["PRAGMA journal_mode=WAL; PRAGMA synchronous=FULL", undefined],
  ["PRAGMA journal_mode=WAL; PRAGMA synchronous=FULL", 1],
])("SQLite keeps every acknowledged transaction with %s, seed %p", async (pragmas, seed) => {
  expect((await keepsTransactions(pragmas, seed)).points).toBeGreaterThan(20);
}, 60_000);

test("and loses one with synchronous=OFF", async () => {
  await expect(keepsTransactions("PRAGMA synchronous=OFF")).rejects.toThrow("toBeGreaterThanOrEqual");
}, 60_000);
