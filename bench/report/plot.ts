// The results as one SVG picture: the ratios above, and the simulated fleets below.
import { boundOf, type Figure, type FleetCosts, isMet, median, RUN_STEP, rounded, type Target } from "../figure.ts";
import { totalCpu } from "../meter.ts";

const WIDTH = 900;
const [LEFT, RIGHT] = [450, WIDTH - 60];
const ROW = 24;
const CURVE_HEIGHT = 220;
const [INK, FAINT, GRID, MET, MISSED] = ["#1f2328", "#59636e", "#dfe3e8", "#0b6bb5", "#c4500a"];

type Aimed = Figure & { target: Target };
type Attributes = Record<string, string | number>;

function tag(name: string, attributes: Attributes, content = ""): string {
  const pairs = Object.entries(attributes).map(([key, v]) => `${key}="${typeof v === "number" ? +v.toFixed(1) : v}"`);
  const plain = content.replaceAll("`", "").replaceAll("&", "&amp;").replaceAll("<", "&lt;");
  return `<${name} ${pairs.join(" ")}${content ? `>${plain}</${name}>` : "/>"}`;
}

const text = (x: number, y: number, content: string, more: Attributes = {}): string =>
  tag("text", { x, y: y + 4, fill: INK, ...more }, content);
const line = (x1: number, y1: number, x2: number, y2: number, stroke: string, width = 1): string =>
  tag("line", { x1, y1, x2, y2, stroke, "stroke-width": width });
const heading = (y: number, title: string, note: string): string[] => [
  text(16, y, title, { "font-size": 15, "font-weight": "bold" }),
  text(16, y + 20, note, { fill: FAINT }),
];

/** A logarithmic axis that holds the values, with ticks at the given multiples of each power of ten. */
function axis(
  values: number[],
  from: number,
  to: number,
  multiples: number[],
): { at(v: number): number; ticks: number[] } {
  const [least, most] = [Math.min(...values) / 1.3, Math.max(...values) * 1.3];
  const round = Array.from({ length: 12 }, (_, power) => multiples.map((each) => each * 10 ** (power - 4))).flat();
  return {
    at: (value) => from + ((to - from) * Math.log(value / least)) / Math.log(most / least),
    ticks: round.filter((tick) => tick >= least && tick <= most),
  };
}

function drawRatios(figures: Aimed[], top: number): string[] {
  const rows = figures.map((figure) => {
    const asSpeed = (ratio: number): number => ("atLeast" in figure.target ? ratio : 1 / ratio);
    return { figure, speeds: figure.samples.map(asSpeed), target: asSpeed(boundOf(figure.target)) };
  });
  const x = axis([1, ...rows.flatMap(({ speeds, target }) => [...speeds, target])], LEFT, RIGHT, [1, 3]);
  const bottom = top + ROW * rows.length;
  const grid = x.ticks.flatMap((tick) => [
    line(x.at(tick), top, x.at(tick), bottom, tick === 1 ? FAINT : GRID),
    text(x.at(tick), bottom + 12, `${rounded(tick)}×`, { "text-anchor": "middle", fill: FAINT }),
  ]);
  const marks = rows.flatMap(({ figure, speeds, target }, index) => {
    const y = top + ROW * (index + 0.5);
    const colour = isMet(figure) ? MET : MISSED;
    return [
      text(16, y, figure.work),
      text(LEFT - 8, y, figure.sides?.peer.name ?? "", { "text-anchor": "end", fill: FAINT }),
      line(x.at(Math.min(...speeds)), y, x.at(Math.max(...speeds)), y, colour, 2),
      tag("circle", {
        cx: x.at(median(speeds)),
        cy: y,
        r: 4,
        stroke: colour,
        "stroke-width": 2,
        fill: isMet(figure) ? colour : "white",
      }),
      line(x.at(target), y - 8, x.at(target), y + 8, INK, 2),
      text(WIDTH - 16, y, `${rounded(median(speeds))}×`, { "text-anchor": "end", fill: colour }),
    ];
  });
  return [...grid, ...marks];
}

function drawFleets(fleets: FleetCosts[], targetSeconds: number, top: number): string[] {
  const runs = fleets.flatMap(({ size, steps: { [RUN_STEP]: cost } }) => (cost ? [{ size, cost }] : []));
  const curves = [
    { name: "CPU time of all parts", colour: FAINT, seconds: runs.map(({ cost }) => totalCpu(cost) / 1000), dy: -14 },
    { name: "wall time", colour: MET, seconds: runs.map(({ cost }) => cost.wall / 1000), dy: 14 },
  ];
  const [left, right, bottom] = [70, WIDTH - 200, top + CURVE_HEIGHT];
  const x = axis(
    runs.map(({ size }) => size),
    left,
    right,
    [1],
  );
  const y = axis([targetSeconds, ...curves.flatMap(({ seconds }) => seconds)], bottom, top, [1, 3]);
  const end = x.at(runs.at(-1)?.size ?? 1);
  return [
    ...y.ticks.flatMap((tick) => [
      line(left, y.at(tick), right, y.at(tick), GRID),
      text(left - 8, y.at(tick), `${rounded(tick)} s`, { "text-anchor": "end", fill: FAINT }),
    ]),
    ...runs.map(({ size }) =>
      text(x.at(size), bottom + 20, `${size.toLocaleString("en-US")} nodes`, { "text-anchor": "middle", fill: FAINT }),
    ),
    line(end - 12, y.at(targetSeconds), end + 12, y.at(targetSeconds), INK, 2),
    ...curves.flatMap(({ name, colour, seconds, dy }) => {
      const points = runs.map(({ size }, index) => [x.at(size), y.at(seconds[index] ?? 1)] as const);
      const path = points.map((point) => point.map((each) => each.toFixed(1)).join()).join(" ");
      return [
        tag("polyline", { points: path, fill: "none", stroke: colour, "stroke-width": 2 }),
        ...points.map(([cx, cy]) => tag("circle", { cx, cy, r: 4, fill: colour })),
        text(right + 8, (points.at(-1)?.[1] ?? 0) + dy / 2, `${name}: ${rounded(seconds.at(-1) ?? 0)} s`, {
          fill: colour,
        }),
      ];
    }),
  ];
}

export function plot(all: Figure[]): string {
  const figures = all.filter((figure): figure is Aimed => figure.target !== undefined);
  const ratios = figures.filter(({ sides, fleets }) => sides && !fleets);
  const scale = figures.find(({ fleets }) => fleets);
  const middle = 56 + ROW * ratios.length + 30;
  const height = scale ? middle + 70 + CURVE_HEIGHT + 40 : middle;
  const parts = [
    tag("rect", { width: WIDTH, height, fill: "white" }),
    ...heading(
      20,
      "ctl's speed over its peer's",
      "Right is better. Dot: median, hollow if it misses. Line: range. Black bar: target.",
    ),
    ...drawRatios(ratios, 56),
  ];
  if (scale?.fleets) {
    parts.push(
      ...heading(
        middle + 20,
        "One run on all nodes: simulated agents",
        "The broker, controller and ctl are real, and share one machine with the agents. Black bar: target for the wall time.",
      ),
      ...drawFleets(scale.fleets, boundOf(scale.target), middle + 70),
    );
  }
  const root = `xmlns="http://www.w3.org/2000/svg" viewBox="0 0 ${WIDTH} ${height}" width="${WIDTH}" height="${height}"`;
  return `<svg ${root} font-family="Helvetica, Arial, sans-serif" font-size="12">\n${parts.join("\n")}\n</svg>\n`;
}
