/** Results as Markdown. */
import { geometricMean } from "./contest.ts";

export const figure = (value) => Number(value.toPrecision(3)).toLocaleString("en-US", { maximumFractionDigits: 6 });

export const table = (header, rows) =>
  [header, header.map((_, column) => (column === 0 ? "---" : "---:")), ...rows]
    .map((cells) => `| ${cells.join(" | ")} |\n`)
    .join("");

const percent = (share) => `${Math.round(share * 100)}%`;

/** Medians with their spread, and memfsd against the best peer and against tmpfs. */
export const speedTable = (rows) => {
  const names = rows[0].results.map(({ name }) => name);
  const summary = (ratio, share) => [`**${ratio.toFixed(2)}**`, percent(share)];
  const mean = (key) => geometricMean(rows.filter(({ isExtra }) => !isExtra).map((row) => row[key]));
  return table(
    ["workload", ...names, "against the best peer", "share of tmpfs"],
    [
      ...rows.map(({ name, unit, results, ratio, isExtra, shareOfTmpfs }) => [
        `${name} (${unit})${isExtra ? ", not in the mean" : ""}`,
        ...results.map(({ rate, spread }) => `${figure(rate)} ±${percent(spread)}`),
        ...summary(ratio, shareOfTmpfs),
      ]),
      ["geometric mean", ...names.map(() => ""), ...summary(mean("ratio"), mean("shareOfTmpfs"))],
    ],
  );
};

export const cpuTable = (rows) => {
  const withDaemon = (results) => results.filter(({ pid }) => pid !== undefined);
  return table(
    ["daemon's CPU time (ms)", ...withDaemon(rows[0].results).map(({ name }) => name)],
    rows.map(({ name, results }) => [name, ...withDaemon(results).map(({ cpu }) => Math.round(cpu * 1000))]),
  );
};

/** How many times as long `--faults` takes as a default mount, and that as long as the disk. */
export const slowdownTable = (rows) => {
  const ratiosOf = ({ results }) => {
    const rate = (prefix) => results.find(({ name }) => name.startsWith(prefix)).rate;
    return [rate("memfsd") / rate("--faults"), rate("disk") / rate("memfsd")];
  };
  const everyday = rows.filter(({ isEveryday }) => isEveryday).map(ratiosOf);
  const means = [0, 1].map((column) => geometricMean(everyday.map((ratios) => ratios[column])));
  const line = (name, ratios) => [name, ...ratios.map((ratio) => ratio.toFixed(2))];
  return table(
    ["times as long", "--faults against the default", "the default against the disk"],
    [
      ...rows.map((row) => line(`${row.name}${row.isEveryday ? " *" : ""}`, ratiosOf(row))),
      line("geometric mean of those with *", means),
    ],
  );
};
