/** Draws each workload's speeds as bars, relative to the best peer. */

const LABELS = 230;
const UNIT = 110;
const BAR = 11;
const GAP = 12;
const TOP = 58;
const WIDTH = 800;
const OURS = "#d9480f";
const PEERS = ["#adb5bd", "#74a5d4", "#495057", "#8fbf9f", "#b197c9"];

const text = (x, y, content, anchor = "start") =>
  `<text x="${x}" y="${y}" text-anchor="${anchor}">${Bun.escapeHTML(content)}</text>`;
const box = (x, y, width, height, fill) =>
  `<rect x="${x}" y="${y}" width="${width.toFixed(1)}" height="${height}" fill="${fill}"/>`;

export const drawChart = (rows) => {
  const shown = (results) => results.filter(({ role }) => role === "ours" || role === "peer");
  const names = shown(rows[0].results).map(({ name }) => name);
  const colour = (index) => (index === 0 ? OURS : PEERS[(index - 1) % PEERS.length]);
  const rowHeight = names.length * BAR + GAP;
  const height = TOP + rows.length * rowHeight;
  const unit = Math.min(UNIT * 2, (WIDTH - LABELS - 60) / Math.max(1, ...rows.map(({ ratio }) => ratio)));

  const legend = names.map(
    (name, index) => box(LABELS + index * 140, 30, BAR, BAR, colour(index)) + text(LABELS + index * 140 + 16, 40, name),
  );
  const bars = rows.map(({ name, results, ratio }, row) => {
    const top = TOP + row * rowHeight;
    const scale = (unit * ratio) / results[0].rate;
    return [
      text(LABELS - 10, top + (names.length * BAR) / 2 + 4, name, "end"),
      ...shown(results).map(({ rate }, index) => box(LABELS, top + index * BAR, rate * scale, BAR - 1, colour(index))),
      text(LABELS + Math.max(1, ratio) * unit + 6, top + BAR - 1, `${ratio.toFixed(2)}×`),
    ].join("");
  });
  return [
    `<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 ${WIDTH} ${height}" font-family="sans-serif" font-size="12">`,
    "<title>Speed relative to the best FUSE peer</title>",
    box(0, 0, WIDTH, height, "#fff"),
    text(LABELS, 18, "Speed relative to the best FUSE peer on each row (the line). Longer is faster."),
    ...legend,
    ...bars,
    box(LABELS + unit, TOP - 6, 1, height - TOP, "#212529"),
    "</svg>\n",
  ].join("\n");
};
