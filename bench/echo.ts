import { type Series, timesAsLong } from "./figure.ts";
import { PTY_NEEDS, startContenders, type Terminal } from "./pty-driver.ts";
import type { Benchmark } from "./runner.ts";

const ROUNDS = 5;
const KEYS = 400;
// Keys come apart, as typed ones do: back to back, they would find every process still awake.
const GAP_MS = 5;

async function echoTime(terminal: Terminal): Promise<number> {
  await new Promise((resolve) => setTimeout(resolve, GAP_MS));
  const began = performance.now();
  terminal.type("x");
  await terminal.shown(1);
  return performance.now() - began;
}

function percentiles(name: string, rounds: number[][], percentile: number): Series {
  const pick = (times: number[]): number =>
    times.toSorted((a, b) => a - b)[Math.ceil((times.length * percentile) / 100) - 1] ?? Number.NaN;
  return { name, unit: "ms", samples: rounds.map(pick) };
}

export const echo: Benchmark = {
  title: "from a key to its echo, beside OpenSSH",
  needs: PTY_NEEDS,
  async measure(defer) {
    const { ctl, ssh } = await startContenders(defer);
    const line = `exec dd bs=1 count=${ROUNDS * KEYS} status=none`;
    const [ourTerminal, theirTerminal] = [await ctl(line), await ssh(line)];
    const ours: number[][] = [];
    const theirs: number[][] = [];
    for (let round = 0; round < ROUNDS; round++) {
      ours.push([]);
      theirs.push([]);
      for (let key = 0; key < KEYS; key++) {
        ours[round]?.push(await echoTime(ourTerminal));
        theirs[round]?.push(await echoTime(theirTerminal));
      }
    }
    await Promise.all([ourTerminal.closed, theirTerminal.closed]);
    return [
      timesAsLong("key to echo, median", percentiles("ctl", ours, 50), percentiles("ssh", theirs, 50), 3),
      timesAsLong("key to echo, 99th percentile", percentiles("ctl", ours, 99), percentiles("ssh", theirs, 99), 3),
    ];
  },
};
