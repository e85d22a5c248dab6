// Times contenders in turn, so that a change in the machine's load falls on all of them alike.
import { spawn } from "node:child_process";
import { once } from "node:events";
import { buffer } from "node:stream/consumers";
import type { Figure, Series } from "./figure.ts";
import { COLUMNS, type Cost, costOf, describeCost, describeRow, dividedCost, type Parts } from "./meter.ts";
import { OPTIONS } from "./options.ts";
import type { Program } from "./peers.ts";

// Linux counts the CPU time of a process's children in steps of 10 ms, so a profile needs many rounds.
const PROFILE_MS = 10_000;

export interface Benchmark {
  title: string;
  needs: Program[];
  /** `defer` registers a clean-up. They run in reverse, also after a failure or Ctrl-C. */
  measure(defer: Defer): Promise<Figure[]>;
}

export type Defer = (cleanUp: () => Promise<unknown>) => void;

export interface Contender {
  name: string;
  argv: [string, ...string[]];
  env?: Record<string, string>;
  /** The lines it must print, in any order. */
  lines: string[];
  /** Checks, and undoes, what else a round has done. It is not timed. */
  after?(): Promise<void>;
  /** So slow that an untimed first round would change nothing. */
  needsNoWarmUp?: boolean;
  /** The daemons that work for it. */
  parts?(): Promise<Parts>;
}

/** Runs a contender once, and returns its milliseconds. A failure or a wrong output throws. */
export async function time({ name, argv: [program, ...args], env, lines, after }: Contender): Promise<number> {
  const began = performance.now();
  const child = spawn(program, args, { env: { ...process.env, ...env }, stdio: ["ignore", "pipe", "pipe"] });
  const [stdout, stderr] = await Promise.all([buffer(child.stdout), buffer(child.stderr), once(child, "close")]);
  const elapsed = performance.now() - began;
  if (child.exitCode !== 0 || stderr.length > 0) {
    throw new Error(`${name} ended with ${child.exitCode ?? child.signalCode}: ${stderr.subarray(0, 2000)}`);
  }
  if (stdout.toString().split("\n").sort().join("\n") !== [...lines, ""].sort().join("\n")) {
    throw new Error(`${name} printed the wrong output: ${stdout.subarray(0, 2000)}`);
  }
  await after?.();
  return elapsed;
}

/** The mean cost of a round. Its wall time leaves out the checks between rounds. */
async function profile(contender: Contender, parts: Parts): Promise<Cost> {
  let rounds = 0;
  let wall = 0;
  const total = await costOf(parts, async () => {
    for (; wall < PROFILE_MS; rounds++) wall += await time(contender);
  });
  const cost = dividedCost({ ...total, wall }, rounds);
  console.log(`${describeRow("wall time and CPU time, ms", COLUMNS)}\n${describeCost(`mean of ${rounds}`, cost)}`);
  return cost;
}

/** Each contender's times, under its key. Every other round goes in reverse. */
export async function race<Key extends string>(
  contenders: Record<Key, Contender>,
  rounds: number,
): Promise<Record<Key, Series>>;
export async function race(contenders: Record<string, Contender>, rounds: number): Promise<Record<string, Series>> {
  const entries = Object.entries(contenders).map(([key, contender]) => {
    const series: Series = { name: contender.name, unit: "ms", samples: [] };
    return { key, contender, series };
  });
  for (const { contender } of entries) if (!contender.needsNoWarmUp) await time(contender);
  for (let round = 0; round < rounds; round++) {
    for (const { contender, series } of round % 2 ? entries.toReversed() : entries) {
      series.samples.push(await time(contender));
    }
  }
  for (const { contender, series } of entries) {
    if (OPTIONS.profile && contender.parts) series.cost = await profile(contender, await contender.parts());
  }
  return Object.fromEntries(entries.map(({ key, series }) => [key, series]));
}
