import { type Series, timesAsFast } from "./figure.ts";
import { type Opener, PTY_NEEDS, startContenders } from "./pty-driver.ts";
import type { Benchmark } from "./runner.ts";

const ROUNDS = 5;
const BULK_BYTES = 32_000_000;
// A terminal that draws more slowly than the command prints lets every buffer on the way fill.
const TERMINAL_BYTES_PER_SECOND = 10_000_000;
const AFTER_A_KEY = "head -c 1 >/dev/null;";

async function megabytesASecond(open: Opener): Promise<number> {
  const terminal = await open(`${AFTER_A_KEY} yes ${"x".repeat(79)} | head -c ${BULK_BYTES}`);
  const began = performance.now();
  terminal.type("x");
  // The pty adds a carriage return to each line.
  await terminal.shown(BULK_BYTES + BULK_BYTES / 80);
  const rate = BULK_BYTES / 1000 / (performance.now() - began);
  await terminal.closed;
  return rate;
}

async function interruptMs(open: Opener): Promise<number> {
  const terminal = await open(`${AFTER_A_KEY} exec yes ${"x".repeat(79)}`);
  terminal.slowTo(TERMINAL_BYTES_PER_SECOND);
  terminal.type("x");
  await terminal.shown(TERMINAL_BYTES_PER_SECOND);
  const began = performance.now();
  terminal.type("\x03");
  await terminal.closed;
  return performance.now() - began;
}

export const pty: Benchmark = {
  title: "a flood of output through a pty",
  needs: PTY_NEEDS,
  async measure(defer) {
    const { ctl, ssh } = await startContenders(defer);
    const ours: Series = { name: "ctl", unit: "MB/s", samples: [] };
    const theirs: Series = { name: "ssh", unit: "MB/s", samples: [] };
    const samples: number[] = [];
    for (let round = 0; round < ROUNDS; round++) {
      ours.samples.push(await megabytesASecond(ctl));
      theirs.samples.push(await megabytesASecond(ssh));
      samples.push(await interruptMs(ctl));
    }
    const work = "Ctrl-C to the end of a flood, on a terminal that shows 10 MB/s";
    return [
      timesAsFast("output through a pty", ours, theirs, 0.5),
      { work, unit: "ms", samples, target: { atMost: 250 } },
    ];
  },
};
