// Times contenders in turn, so that a change in the machine's load falls on all of them alike.
import { spawn } from "node:child_process";
import { once } from "node:events";
import { buffer } from "node:stream/consumers";

export interface Benchmark {
  title: string;
  /** Programs that must be on the PATH. */
  needs: string[];
  /** `defer` registers a clean-up. They run in reverse, also after a failure or Ctrl-C. */
  measure(defer: Defer): Promise<Figure>;
}

export type Defer = (cleanUp: () => Promise<unknown>) => void;

/** Samples of one quantity, and the bound that their median must keep. */
export interface Figure {
  name: string;
  samples: number[];
  target: { atLeast: number } | { atMost: number };
}

export interface Contender {
  name: string;
  argv: [string, ...string[]];
  env?: Record<string, string>;
  /** The lines it must print, in any order. */
  lines: string[];
}

export function median(samples: number[]): number {
  const sorted = samples.toSorted((a, b) => a - b);
  const middle = (sorted.length - 1) / 2;
  return ((sorted[Math.floor(middle)] ?? Number.NaN) + (sorted[Math.ceil(middle)] ?? Number.NaN)) / 2;
}

export function describe(name: string, samples: number[]): string {
  const [middle, least, most] = [median(samples), Math.min(...samples), Math.max(...samples)].map((n) => n.toFixed(2));
  return `  ${name.padEnd(32)}${middle?.padStart(9)}  (${least} to ${most}, n=${samples.length})`;
}

/** Runs a contender once, and returns its milliseconds. A failure or a wrong output throws. */
export async function time({ name, argv: [program, ...args], env, lines }: Contender): Promise<number> {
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
  return elapsed;
}

/** Prints both contenders' times, and returns for each round the first's time divided by the second's. */
export async function race(first: Contender, second: Contender, rounds: number): Promise<number[]> {
  const entries = [first, second].map((contender) => ({ contender, times: [] as number[] }));
  for (const { contender } of entries) await time(contender);
  for (let round = 0; round < rounds; round++) {
    for (const { contender, times } of round % 2 ? entries.toReversed() : entries) times.push(await time(contender));
  }
  for (const { contender, times } of entries) console.log(describe(`${contender.name}, ms`, times));
  const [above = [], below = []] = entries.map(({ times }) => times);
  return above.map((ms, round) => ms / (below[round] ?? Number.NaN));
}
