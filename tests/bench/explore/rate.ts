/** How fast a complete search tries states, and whether a longer workload slows that. */
import { ensure } from "../client.ts";
import { figure, table } from "../report.ts";
import { lines, SLIGHTEST_CHECK, search } from "./search.ts";

const cellOf = async (binary, transactions) => {
  const { report, seconds } = await search(binary, {
    setup: "sqlite3 data 'PRAGMA journal_mode=WAL; CREATE TABLE orders (number)'",
    workload: 'sqlite3 -cmd "PRAGMA synchronous=FULL" data < "$INPUT"',
    input: lines(transactions, (number) => `INSERT INTO orders VALUES (${number}); SELECT 'saved';`),
    check: SLIGHTEST_CHECK,
    maxStates: 1_000_000,
  });
  ensure(report.isComplete, "the search was not complete");
  return `${figure(report.states / seconds)} (${report.states.toLocaleString("en-US")})`;
};

export const rate = async (builds) => {
  const rows = [];
  for (const transactions of [20, 200]) {
    const row = [`${transactions} SQLite transactions`];
    for (const { binary } of builds) row.push(await cellOf(binary, transactions));
    rows.push(row);
  }
  return table(["states a second (states in all)", ...builds.map(({ name }) => name)], rows);
};
