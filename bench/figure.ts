// What a benchmark yields: figures, and their targets.
import type { Cost } from "./meter.ts";

/** Samples of one quantity, one for each round. */
export interface Series {
  name: string;
  unit: string;
  samples: number[];
  /** The mean of a round, with `--profile`. */
  cost?: Cost;
}

/** One simulated fleet: the cost of each step, and megabytes when idle. */
export interface FleetCosts {
  size: number;
  steps: Record<string, Cost>;
  resident: { controller: number; broker: number };
}

export const RUN_STEP = "`ctl run`";

/** The bound that a median must keep. */
export type Target = { atLeast: number } | { atMost: number };

export interface Figure {
  /** As the tables word it. Markdown. */
  work: string;
  unit: string;
  samples: number[];
  /** A figure that only explains another has none. */
  target?: Target;
  /** For a ratio: what was divided. */
  sides?: { ours: Series; peer: Series };
  /** For the largest of these, the smallest first. */
  fleets?: FleetCosts[];
}

export function median(samples: number[]): number {
  const sorted = samples.toSorted((a, b) => a - b);
  const middle = (sorted.length - 1) / 2;
  return ((sorted[Math.floor(middle)] ?? Number.NaN) + (sorted[Math.ceil(middle)] ?? Number.NaN)) / 2;
}

function divide(above: Series, below: Series): number[] {
  return above.samples.map((sample, round) => sample / (below.samples[round] ?? Number.NaN));
}

/** From times, or from rates, whose unit ends in "/s". */
export function timesAsFast(work: string, ours: Series, peer: Series, atLeast: number): Figure {
  const samples = ours.unit.endsWith("/s") ? divide(ours, peer) : divide(peer, ours);
  return { work, unit: "times as fast", samples, target: { atLeast }, sides: { ours, peer } };
}

export function timesAsLong(work: string, ours: Series, peer: Series, atMost?: number): Figure {
  const target = atMost === undefined ? undefined : { atMost };
  return { work, unit: "times as long", samples: divide(ours, peer), target, sides: { ours, peer } };
}

export function isMet({ samples, target }: Figure): boolean {
  if (!target) return true;
  return "atLeast" in target ? median(samples) >= target.atLeast : median(samples) <= target.atMost;
}

export function boundOf(target: Target): number {
  return "atLeast" in target ? target.atLeast : target.atMost;
}

/** Three significant digits: the machine's drift is larger than that. */
export function rounded(value: number): string {
  return value.toLocaleString("en-US", { maximumSignificantDigits: 3 });
}

export function describe(name: string, samples: number[]): string {
  const [middle, least, most] = [median(samples), Math.min(...samples), Math.max(...samples)].map(rounded);
  return `  ${name.padEnd(40)}${middle?.padStart(9)}  (${least} to ${most}, n=${samples.length})`;
}

export function describeFigure(figure: Figure): string {
  const { work, unit, samples, target, sides } = figure;
  const parts = Object.values(sides ?? {}).map((side) => describe(`  ${side.name}, ${side.unit}`, side.samples));
  const bound = target && `${"atLeast" in target ? "at least" : "at most"} ${rounded(boundOf(target))}`;
  const verdict = bound ? `  target ${bound}: ${isMet(figure) ? "met" : "MISSED"}` : "";
  return [`  ${work}`, ...parts, describe(`  ${unit}`, samples) + verdict].join("\n");
}
