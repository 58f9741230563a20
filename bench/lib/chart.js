const WIDTH = 980;
const ROW = 26;
const TOP = 52;
const LABELS = 560;
const TICKS = [0.25, 0.5, 1, 2, 4, 8];

const escape = (text) => text.replaceAll("`", "").replaceAll("&", "&amp;").replaceAll("<", "&lt;");

/** Bars on a log scale: right of the middle line hivemap is ahead of the peer, left of it behind. */
export function drawChart(comparisons) {
  const x = (factor) => LABELS + 40 + Math.log2(Math.min(Math.max(factor, 0.2), 12) / 0.25) * 60;
  const bottom = TOP + comparisons.length * ROW;
  const text = (left, top, content, anchor) =>
    `<text x="${left.toFixed(1)}" y="${top}" text-anchor="${anchor}">${escape(content)}</text>`;

  const grid = TICKS.flatMap((tick) => [
    `<path d="M${x(tick)} ${TOP - 4}V${bottom}" stroke="${tick === 1 ? "#333" : "#ddd"}"/>`,
    text(x(tick), TOP - 10, `${tick}×`, "middle"),
  ]);
  const bars = comparisons.flatMap(({ title, peer, advantage }, row) => {
    const top = TOP + row * ROW;
    const ahead = advantage >= 1;
    const [from, to] = [x(1), x(advantage)].sort((a, b) => a - b);
    const size = `width="${(to - from).toFixed(1)}" height="${ROW - 10}"`;
    return [
      text(LABELS - 20, top + 15, `${title.replace(/, until.*/, "")} / ${peer}`, "end"),
      `<rect x="${from.toFixed(1)}" y="${top + 3}" ${size} fill="${ahead ? "#1f77b4" : "#d95f02"}"/>`,
      text(ahead ? to + 5 : from - 5, top + 15, `${advantage.toPrecision(2)}×`, ahead ? "start" : "end"),
    ];
  });
  return [
    `<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 ${WIDTH} ${bottom + 10}" font-family="sans-serif" font-size="12">`,
    `<rect width="100%" height="100%" fill="#fff"/>`,
    text(x(1), 20, "the peer is better  ←  |  →  hivemap is better", "middle"),
    ...grid,
    ...bars,
    "</svg>\n",
  ].join("\n");
}
