import { Database } from "bun:sqlite";
import { expect, test } from "bun:test";
import { mount } from "memfsd/test";

test("SQLite keeps every transaction that it has acknowledged", async () => {
  await using fs = await mount({ faults: true });
  const open = () => new Database(`${fs.path}/app.db`);
  {
    using db = open();
    db.run("PRAGMA journal_mode=WAL; CREATE TABLE orders (number)");
  }
  await fs.exploreCrashes({
    async workload({ mark }) {
      using db = open();
      db.run("PRAGMA synchronous=FULL; INSERT INTO orders VALUES (1)");
      await mark("committed");
    },
    check({ marks }) {
      using db = open();
      expect(db.query("PRAGMA integrity_check").values()).toEqual([["ok"]]);
      expect(db.query("SELECT * FROM orders").all().length).toBeGreaterThanOrEqual(marks.length);
    },
  });
}, 60_000);
