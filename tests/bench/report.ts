/** Results as Markdown. */
import { geometricMean } from "./contest.ts";

export const figure = (value) => Number(value.toPrecision(3)).toLocaleString("en-US", { maximumFractionDigits: 6 });

export const table = (header, rows) =>
  [header, header.map((_, column) => (column === 0 ? "---" : "---:")), ...rows]
    .map((cells) => `| ${cells.join(" | ")} |\n`)
    .join("");

export const percent = (share) => `${Math.round(share * 100)}%`;

/** Each row of ratios, and then the mean of each column. */
const ratioTable = (header, rows, ratiosOf) => {
  const ratios = rows.map(ratiosOf);
  const means = ratios[0].map((_, column) => geometricMean(ratios.map((row) => row[column])));
  const line = (name, values) => [name, ...values.map((value) => value.toFixed(2))];
  return table(header, [...rows.map((row) => line(row.name, ratiosOf(row))), line("geometric mean", means)]);
};

/** Medians, with the spread of memfsd's, and memfsd against the best peer and against tmpfs. */
export const speedTable = (title, rows) => {
  const shown = (results) => results.filter(({ role }) => role !== "mode");
  const names = shown(rows[0].results).map(({ name }) => name);
  const cell = ({ role, rate, spread }) => (role === "ours" ? `${figure(rate)} ±${percent(spread)}` : figure(rate));
  const summary = (ratio, share) => [`**${ratio.toFixed(2)}**`, percent(share)];
  const mean = (key) => geometricMean(rows.map((row) => row[key]));
  return table(
    [title, ...names, "against the best peer", "share of tmpfs"],
    [
      ...rows.map(({ name, unit, results, ratio, shareOfTmpfs }) => [
        `${name} (${unit})`,
        ...shown(results).map(cell),
        ...summary(ratio, shareOfTmpfs),
      ]),
      ["geometric mean", ...names.map(() => ""), ...summary(mean("ratio"), mean("shareOfTmpfs"))],
    ],
  );
};

export const modesTable = (rows) => {
  const modesIn = (results) => results.filter(({ role }) => role === "mode");
  const header = ["times as long as the default", ...modesIn(rows[0].results).map(({ name }) => `\`${name}\``)];
  return ratioTable(header, rows, ({ results }) => modesIn(results).map(({ rate }) => results[0].rate / rate));
};

export const cpuTable = (rows) => {
  const withDaemon = (results) => results.filter(({ pid }) => pid !== undefined);
  return table(
    ["daemon's CPU time (ms)", ...withDaemon(rows[0].results).map(({ name }) => name)],
    rows.map(({ name, results }) => [name, ...withDaemon(results).map(({ cpu }) => Math.round(cpu * 1000))]),
  );
};

/** How many times as long `--faults` takes as a default mount, and that as long as the disk. */
export const slowdownTable = (rows) =>
  ratioTable(
    ["times as long", "`--faults` against the default", "the default against the disk"],
    rows,
    ({ results }) => {
      const rate = (prefix) => results.find(({ name }) => name.startsWith(prefix)).rate;
      return [rate("memfsd") / rate("--faults"), rate("disk") / rate("memfsd")];
    },
  );
