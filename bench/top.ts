import { spawn, spawnSync } from "node:child_process";
import { once } from "node:events";
import { readFileSync } from "node:fs";
import { ProcessReader } from "../agent/top/reader.ts";
import { Sampler } from "../agent/top/sampler.ts";
import { drawFrame } from "../cli/top/frame.ts";
import { firstChoices } from "../cli/top/state.ts";
import { wire } from "../proto/messages.ts";
import { TICKS_PER_SECOND } from "../proto/procfs.ts";
import { describe, type Figure, median, type Series, timesAsLong } from "./figure.ts";
import type { Benchmark, Defer } from "./runner.ts";
import { madeUpReadings } from "./top-readings.ts";

// Enough at a time for the kernel's hundredths of a second to measure them.
const REPEATS = 5;

/** The CPU time of this process, its threads and its ended children, while it does the work. */
async function cpuMs(work: () => unknown): Promise<number> {
  const ticks = (): number => {
    const fields = readFileSync("/proc/self/stat", "latin1").split(") ").at(-1)?.split(" ") ?? [];
    return fields.slice(11, 15).reduce((sum, field) => sum + Number(field), 0);
  };
  const before = ticks();
  for (let repeat = 0; repeat < REPEATS; repeat++) await work();
  return ((ticks() - before) * 1000) / TICKS_PER_SECOND / REPEATS;
}

async function sample(defer: Defer): Promise<Figure> {
  // They all end with their input.
  const script = "exec 3<&0; i=0; while [ $((i += 1)) -le 2000 ]; do read x <&3 & done; echo; wait";
  const crowd = spawn("sh", ["-c", script], { stdio: ["pipe", "pipe", "inherit"] });
  defer(() => {
    crowd.stdin.end();
    return once(crowd, "close");
  });
  await once(crowd.stdout, "data");
  const sampler = new Sampler(new ProcessReader(), { rows: 100, filter: "" });
  const { processes } = await sampler.sample();
  if (processes < 2000) throw new Error(`only ${processes} processes could be started`);
  const ours: Series = { name: "ctl", unit: "ms", samples: [] };
  const theirs: Series = { name: "ps aux", unit: "ms", samples: [] };
  for (let round = 0; round < 5; round++) {
    ours.samples.push(await cpuMs(async () => wire.Sample.encode(await sampler.sample()).finish()));
    theirs.samples.push(await cpuMs(() => spawnSync("ps", ["aux"], { stdio: "ignore" })));
  }
  return timesAsLong("CPU time to sample 2,000 processes", ours, theirs, 1);
}

async function frame(): Promise<Figure> {
  const readings = madeUpReadings(5000, "solver --mesh wing.msh");
  let samples: number[] = [];
  for (const view of ["processes", "load", "heat"] as const) {
    const choices = { ...firstChoices(view), loadOrder: "free" as const };
    const times: number[] = [];
    for (let round = 0; round < 7; round++)
      times.push(await cpuMs(() => drawFrame(choices, readings, { columns: 200, rows: 60 }, true)));
    console.log(describe(`${view}, ms of CPU`, times));
    if (samples.length === 0 || median(times) > median(samples)) samples = times;
  }
  return { work: "CPU time of the slowest view of 5,000 made-up nodes", unit: "ms", samples, target: { atMost: 50 } };
}

export const top: Benchmark = {
  title: "a frame at 200 by 60, and an agent's sample",
  needs: ["ps"],
  measure: async (defer) => [await frame(), await sample(defer)],
};
