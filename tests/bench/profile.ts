/** Which messages each operation sends to memfsd, and how much of its time the daemon takes over them. */
import { mkdtempSync, rmSync } from "node:fs";
import { BINARY, startMemfsd } from "../long/daemons.ts";
import { run } from "../support/commands.ts";
import { timed } from "./client.ts";
import { median, warmMemory } from "./contest.ts";
import { operations } from "./operations.ts";
import { figure, table } from "./report.ts";

const countOf = (requests, name) =>
  Object.values(requests.byOperation[name] ?? {}).reduce((sum, count) => sum + count, 0);

export const profile = async (rounds) => {
  await using daemon = await startMemfsd(["--size", "8G"]);
  const requests = () => JSON.parse(run([BINARY, "status", daemon.path, "--json", "--wait", "10"])).requests;
  const samples = new Map();
  for (let round = 0; round <= rounds; round++) {
    const directory = mkdtempSync(`${daemon.path}/bench-`);
    warmMemory();
    operations(directory, (row, amount, action) => {
      const [before, seconds, after] = [requests(), timed(action), requests()];
      const each = Object.keys(after.byOperation).map((name) => [
        name,
        (countOf(after, name) - countOf(before, name)) / amount,
      ]);
      const messages = each
        .filter(([, count]) => count >= 0.001)
        .map(([name, count]) => `${Number(count.toPrecision(2))} ${name}`);
      const sample = { messages, total: seconds / amount, inDaemon: (after.seconds - before.seconds) / amount };
      if (round > 0) samples.getOrInsert(row, []).push(sample);
    });
    rmSync(directory, { recursive: true });
  }
  const microseconds = (all, key) => figure(median(all.map((sample) => sample[key])) * 1e6);
  return table(
    ["for each file, entry, MiB or write", "messages", "in all (µs)", "from request to reply sent (µs)"],
    [...samples].map(([{ name }, all]) => [
      name,
      all.at(-1).messages.join(", ") || "none",
      microseconds(all, "total"),
      microseconds(all, "inDaemon"),
    ]),
  );
};
