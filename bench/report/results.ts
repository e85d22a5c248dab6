// The figures as data. Each run of a benchmark replaces that benchmark's entry, and no other.
import { existsSync, mkdirSync, readFileSync, renameSync, writeFileSync } from "node:fs";
import { dirname } from "node:path";
import type { Figure } from "../figure.ts";

const FORMAT = 1;
/** What has been measured in this checkout. */
export const MEASURED = ".cache/bench-results.json";
/** What the docs show. */
export const PUBLISHED = "docs/performance.json";

export interface Result {
  /** ISO 8601. */
  time: string;
  machine: string;
  /** The minute's load average before it began. */
  load: number;
  figures: Figure[];
}

/** By the benchmark's name. */
export type Results = Record<string, Result>;

export function readResults(file: string): Results {
  if (!existsSync(file)) return {};
  const { format, benchmarks }: { format: number; benchmarks: Results } = JSON.parse(readFileSync(file, "utf8"));
  if (format !== FORMAT) throw new Error(`${file} has format ${format}, and this code knows ${FORMAT}: delete it`);
  return benchmarks;
}

/** Of two entries for one benchmark, the later stays. Returns all that the file then holds. */
export function mergeResults(file: string, news: Results): Results {
  const benchmarks = readResults(file);
  for (const [name, result] of Object.entries(news)) {
    if (result.time >= (benchmarks[name]?.time ?? "")) benchmarks[name] = result;
  }
  const short = (_: string, value: unknown): unknown => (typeof value === "number" ? +value.toPrecision(5) : value);
  const text = JSON.stringify({ format: FORMAT, benchmarks }, short, 1);
  mkdirSync(dirname(file), { recursive: true });
  // A list of samples takes one line.
  writeFileSync(`${file}.new`, `${text.replace(/\[[-+\d\s.,e]+\]/g, (list) => list.replace(/\s/g, ""))}\n`);
  renameSync(`${file}.new`, file);
  return readResults(file);
}
