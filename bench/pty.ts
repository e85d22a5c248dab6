import { type Opener, PTY_NEEDS, startContenders } from "./pty-driver.ts";
import { type Benchmark, type Defer, describe } from "./runner.ts";

const ROUNDS = 5;
const BULK_BYTES = 32_000_000;
// A terminal that draws more slowly than the command prints lets every buffer on the way fill.
const TERMINAL_BYTES_PER_SECOND = 10_000_000;
const AFTER_A_KEY = "head -c 1 >/dev/null;";

async function inTurn(unit: string, defer: Defer, sample: (open: Opener) => Promise<number>): Promise<number[][]> {
  const { ctl, ssh } = await startContenders(defer);
  const ours: number[] = [];
  const theirs: number[] = [];
  for (let round = 0; round < ROUNDS; round++) {
    ours.push(await sample(ctl));
    theirs.push(await sample(ssh));
  }
  console.log(`${describe(`ctl, ${unit}`, ours)}\n${describe(`ssh, ${unit}`, theirs)}`);
  return [ours, theirs];
}

export const ptyBulk: Benchmark = {
  title: "32 MB of output through a pty, beside OpenSSH",
  needs: PTY_NEEDS,
  async measure(defer) {
    const [ours = [], theirs = []] = await inTurn("MB/s", defer, async (open) => {
      const terminal = await open(`${AFTER_A_KEY} yes ${"x".repeat(79)} | head -c ${BULK_BYTES}`);
      const began = performance.now();
      terminal.type("x");
      // The pty adds a carriage return to each line.
      await terminal.shown(BULK_BYTES + BULK_BYTES / 80);
      const rate = BULK_BYTES / 1000 / (performance.now() - began);
      await terminal.closed;
      return rate;
    });
    const samples = ours.map((rate, round) => rate / (theirs[round] ?? Number.NaN));
    return { name: "ctl / ssh", samples, target: { atLeast: 0.5 } };
  },
};

export const ptyInterrupt: Benchmark = {
  title: "from Ctrl-C to the end of a flood, on a terminal that shows 10 MB/s",
  needs: PTY_NEEDS,
  async measure(defer) {
    const [samples = []] = await inTurn("ms", defer, async (open) => {
      const terminal = await open(`${AFTER_A_KEY} exec yes ${"x".repeat(79)}`);
      terminal.slowTo(TERMINAL_BYTES_PER_SECOND);
      terminal.type("x");
      await terminal.shown(TERMINAL_BYTES_PER_SECOND);
      const began = performance.now();
      terminal.type("\x03");
      await terminal.closed;
      return performance.now() - began;
    });
    return { name: "ctl, ms", samples, target: { atMost: 250 } };
  },
};
