import { PTY_NEEDS, startContenders, type Terminal } from "./pty-driver.ts";
import { type Benchmark, describe } from "./runner.ts";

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

function echoAt(percentile: number): Benchmark {
  const pick = (times: number[]): number =>
    times.toSorted((a, b) => a - b)[Math.ceil((times.length * percentile) / 100) - 1] ?? Number.NaN;
  return {
    title: `from a key to its echo, percentile ${percentile}, beside OpenSSH`,
    needs: PTY_NEEDS,
    async measure(defer) {
      const { ctl, ssh } = await startContenders(defer);
      const line = `exec dd bs=1 count=${ROUNDS * KEYS} status=none`;
      const [ourTerminal, theirTerminal] = [await ctl(line), await ssh(line)];
      const rounds: { ours: number; theirs: number }[] = [];
      for (let round = 0; round < ROUNDS; round++) {
        const ours: number[] = [];
        const theirs: number[] = [];
        for (let key = 0; key < KEYS; key++) {
          ours.push(await echoTime(ourTerminal));
          theirs.push(await echoTime(theirTerminal));
        }
        rounds.push({ ours: pick(ours), theirs: pick(theirs) });
      }
      await Promise.all([ourTerminal.closed, theirTerminal.closed]);
      for (const [name, side] of [
        ["ctl", "ours"],
        ["ssh", "theirs"],
      ] as const) {
        console.log(
          describe(
            `${name}, ms`,
            rounds.map((round) => round[side]),
          ),
        );
      }
      return { name: "ctl / ssh", samples: rounds.map(({ ours, theirs }) => ours / theirs), target: { atMost: 3 } };
    },
  };
}

export const echoMedian: Benchmark = echoAt(50);
export const echoTail: Benchmark = echoAt(99);
