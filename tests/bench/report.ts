/** Results as Markdown. */
import { geometricMean } from "./contest.ts";

export const figure = (value) => Number(value.toPrecision(3)).toLocaleString("en-US", { maximumFractionDigits: 6 });

export const table = (header, rows) =>
  [header, header.map((_, column) => (column === 0 ? "---" : "---:")), ...rows]
    .map((cells) => `| ${cells.join(" | ")} |\n`)
    .join("");

export const percent = (share) => `${Math.round(share * 100)}%`;

/** How many times as fast as the best peer memfsd is, and as each contestant that is no peer. */
const ratiosOf = ({ results: [ours, ...others], ratio }) => [
  ratio,
  ...others.filter(({ role }) => role !== "peer").map(({ rate }) => ours.rate / rate),
];

/** memfsd's rate and its ratios for each row, and then the mean of each ratio. */
export const speedTable = (title, rows) => {
  const names = rows[0].results.filter(({ role }) => role !== "ours" && role !== "peer").map(({ name }) => name);
  const ratios = rows.map(ratiosOf);
  const means = ratios[0].map((_, column) => geometricMean(ratios.map((row) => row[column])));
  const format = (ratio) => ratio.toFixed(2);
  const lineOf = (row) => {
    const [{ rate, spread }] = row.results;
    return [row.name, `${figure(rate)} ${row.unit} ±${percent(spread)}`, ...ratiosOf(row).map(format)];
  };
  return table(
    [title, "memfsd", "best peer", ...names],
    [...rows.map(lineOf), ["geometric mean", "", ...means.map(format)]],
  );
};

/** What the ratios come from: each contestant's rate, and its daemon's CPU time. */
export const detailTable = (rows) => {
  const cellOf = ({ rate, cpu }) => (Number.isNaN(cpu) ? figure(rate) : `${figure(rate)} (${Math.round(cpu * 1000)})`);
  return table(
    ["rate (daemon's CPU time in ms)", ...rows[0].results.map(({ name }) => name)],
    rows.map(({ name, results }) => [name, ...results.map(cellOf)]),
  );
};
