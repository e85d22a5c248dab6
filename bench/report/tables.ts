// The results as Markdown.
import { boundOf, type Figure, type FleetCosts, isMet, median, rounded, type Series } from "../figure.ts";
import { COLUMNS, type Cost } from "../meter.ts";
import type { Result } from "./results.ts";

export type NamedFigure = Figure & { benchmark: string };

const TITLES: Record<keyof Cost, string> = {
  wall: "Wall",
  ctl: "`ctl`",
  controller: "Controller",
  broker: "Broker",
  agents: "Agents",
  keepers: "Keepers",
  commands: "Commands",
};

/** A title that ends in a colon is that of a column of numbers. */
function table(titles: string[], rows: string[][]): string {
  const line = (cells: string[]): string => `| ${cells.join(" | ")} |`;
  const rule = `|${titles.map((title) => (title.endsWith(":") ? "--:" : "---")).join("|")}|`;
  return [line(titles.map((title) => title.replace(/:$/, ""))), rule, ...rows.map(line)].join("\n");
}

function amount(value: number, unit: string): string {
  if (unit === "ms" && value >= 1000) return `${rounded(value / 1000)} s`;
  return `${rounded(value)}${unit.startsWith("%") ? "" : " "}${unit}`;
}

const middleOf = ({ samples, unit }: Series): string => amount(median(samples), unit);

function withRange({ samples, unit }: Figure): string {
  const range = samples.length > 1 ? ` (${rounded(Math.min(...samples))} to ${rounded(Math.max(...samples))})` : "";
  return `${amount(median(samples), unit)}${range}`;
}

function verdict(figure: Figure): string {
  if (!figure.target) return "";
  const bound = `${"atLeast" in figure.target ? "≥" : "≤"} ${rounded(boundOf(figure.target))}`;
  return isMet(figure) ? bound : `${bound}: **missed**`;
}

export function ratioTable(figures: NamedFigure[]): string {
  const rows = figures.flatMap((figure) => {
    if (!figure.sides) return [];
    const { ours, peer } = figure.sides;
    const beside = `${peer.name}: ${middleOf(peer)}`;
    return [[`\`${figure.benchmark}\``, figure.work, middleOf(ours), beside, withRange(figure), verdict(figure)]];
  });
  return table(["Benchmark", "Work", "ctl:", "Beside:", "Ratio (range)", "Target"], rows);
}

export function aloneTable(figures: NamedFigure[]): string {
  const rows = figures
    .filter(({ sides }) => !sides)
    .map((figure) => [`\`${figure.benchmark}\``, figure.work, withRange(figure), verdict(figure)]);
  return table(["Benchmark", "Measure", "Figure (range)", "Target"], rows);
}

export function profileTable(figures: NamedFigure[]): string {
  // Figures that differ only in the peer share a profile.
  const profiles = new Map(figures.flatMap(({ work, sides }) => (sides?.ours.cost ? [[work, sides.ours.cost]] : [])));
  const cell = (ms: number): string => ms.toLocaleString("en-US", { maximumFractionDigits: ms < 10 ? 1 : 0 });
  const rows = [...profiles].map(([work, cost]) => [work, ...COLUMNS.map((column) => cell(cost[column]))]);
  return table(["Work", ...COLUMNS.map((column) => `${TITLES[column]}:`)], rows);
}

export function stepTable(fleets: FleetCosts[]): string {
  const columns = COLUMNS.filter((column) => column !== "keepers" && column !== "commands");
  const rows = fleets.flatMap(({ size, steps }) =>
    Object.entries(steps).map(([step, cost], index) => [
      index === 0 ? size.toLocaleString("en-US") : "",
      step,
      ...columns.map((column) => (cost[column] / 1000).toFixed(2)),
    ]),
  );
  return table(["Nodes:", "Step", ...columns.map((column) => `${TITLES[column]}:`)], rows);
}

export function memoryTable(fleets: FleetCosts[]): string {
  const parts = ["controller", "broker"] as const;
  return table(
    ["Resident when idle, MB", ...fleets.map(({ size }) => `${size.toLocaleString("en-US")}:`)],
    parts.map((part) => [part, ...fleets.map(({ resident }) => resident[part].toFixed(0))]),
  );
}

export function conditions(results: Result[]): string {
  const machines = [...new Set(results.map(({ machine }) => machine))].join("; and on ");
  const load = Math.max(...results.map(({ load }) => load));
  return `Measured on ${machines}.\nThe load average was at most ${load.toFixed(1)} when a benchmark began.`;
}
