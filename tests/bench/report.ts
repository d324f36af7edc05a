/** Results as Markdown. */
import { geometricMean } from "./contest.ts";

export const figure = (value) => Number(value.toPrecision(3)).toLocaleString("en-US", { maximumFractionDigits: 6 });

export const table = (header, rows) =>
  [header, header.map((_, column) => (column === 0 ? "---" : "---:")), ...rows]
    .map((cells) => `| ${cells.join(" | ")} |\n`)
    .join("");

const percent = (share) => `${Math.round(share * 100)}%`;
const against = (ratio, floor) =>
  floor === undefined ? "not in the mean" : `${floor}${ratio < floor ? ", missed" : ""}`;

/** Medians with their spread, and memfsd against the best peer and against tmpfs. */
export const speedTable = (rows, meanFloor) => {
  const names = rows[0].results.map(({ name }) => name);
  const summary = (ratio, floor, share) => [
    `**${ratio.toFixed(2)}**`,
    ...(meanFloor === undefined ? [] : [against(ratio, floor)]),
    percent(share),
  ];
  const mean = (key) => geometricMean(rows.filter(({ isExtra }) => !isExtra).map((row) => row[key]));
  return table(
    ["workload", ...names, "against the best peer", ...(meanFloor === undefined ? [] : ["aim"]), "share of tmpfs"],
    [
      ...rows.map(({ name, unit, results, ratio, floor, shareOfTmpfs }) => [
        `${name} (${unit})`,
        ...results.map(({ rate, spread }) => `${figure(rate)} ±${percent(spread)}`),
        ...summary(ratio, floor, shareOfTmpfs),
      ]),
      ["geometric mean", ...names.map(() => ""), ...summary(mean("ratio"), meanFloor, mean("shareOfTmpfs"))],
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
