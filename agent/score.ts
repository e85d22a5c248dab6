// The built-in benchmark. Key derivation needs no memory, runs off the event loop, and does not wait for a compiler.
import { pbkdf2 } from "node:crypto";
import { promisify } from "node:util";

const ROUNDS = 5;
const ROUND_MS = 4;
const ITERATIONS = 4000;

function cpuMs(): number {
  const { user, system } = process.cpuUsage();
  return (user + system) / 1000;
}

async function measure(): Promise<number> {
  const rates: number[] = [];
  while (rates.length < ROUNDS) {
    const began = cpuMs();
    let done = 0;
    // Few processors have instructions for SHA-512, so it favours few.
    for (; cpuMs() - began < ROUND_MS; done += ITERATIONS) await promisify(pbkdf2)("ctl", "", ITERATIONS, 64, "sha512");
    rates.push(done / (cpuMs() - began));
  }
  // The agent's other work counts as CPU time too; the median leaves out the rounds that it spoiled.
  return Math.max(Math.round(rates.sort((a, b) => a - b)[ROUNDS >> 1] ?? 0), 1);
}

let measuring: Promise<number> | undefined;

/** One core's speed, in iterations per millisecond of CPU time, so a busy machine scores as an idle one. */
export function measureScore(): Promise<number> {
  measuring ??= measure().finally(() => {
    measuring = undefined;
  });
  return measuring;
}
