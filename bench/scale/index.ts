// `npm run bench scale [-- SIZE...]`. docs/scale.md has the method.
import { loadavg } from "node:os";
import { setTimeout as delay } from "node:timers/promises";
import { messageOf } from "../../proto/errors.ts";
import { type Benchmark, type Defer, time } from "../runner.ts";
import { type Fleet, startFleet } from "./fleet.ts";
import { type Cost, costOf, printCosts, printHeading, printRow, residentMegabytes } from "./meter.ts";
import { COMMAND } from "./stand-in.ts";

const SIZES = [100, 1000, 10_000];
const IDLE_MS = 10_000;

/** Agents tell the controller a run's outcome within this time. */
const outcomeMs = ({ nodes }: Fleet): number => 1.25 * Math.min(4 * nodes.length, 4000) + nodes.length + 200;

async function run({ contender, all, nodes }: Fleet): Promise<void> {
  const lines = nodes.map((node) => `${node}: ${node}`);
  await time(contender(["run", all, "--", COMMAND], lines));
}

async function listNodes({ ctl, all, nodes }: Fleet): Promise<void> {
  const up = new Set((await ctl("node", "ls", all)).match(/^n\d+(?= +up )/gm));
  if (up.size !== nodes.length) throw new Error(`\`node ls\` has ${up.size} of ${nodes.length} nodes up`);
}

async function listProcesses({ ctl, all, nodes }: Fleet): Promise<void> {
  const listed = new Set((await ctl("top", "-b", all)).match(/^n\d+(?= .*solver)/gm));
  if (listed.size !== nodes.length) throw new Error(`\`top -b\` lists ${listed.size} of ${nodes.length} nodes`);
}

/** Whether the controller has every node up, by a report since then. */
async function heardSince({ ctl, all }: Fleet, since: number): Promise<boolean> {
  const lines = (await ctl("node", "ls", all, "--json")).trim().split("\n");
  const rows = lines.map((line): { state: string; lastSeen: string } => JSON.parse(line));
  return rows.every(({ state, lastSeen }) => state === "up" && Date.parse(lastSeen) > since);
}

async function restart(fleet: Fleet): Promise<void> {
  const { logged, nodes, until } = fleet;
  if (logged.has("reconnected to the broker")) throw new Error("an agent lost a broker that was running");
  const since = await fleet.restartBroker();
  await until("the agents to reconnect", () => (logged.get("reconnected to the broker") ?? 0) >= nodes.length);
  await until("the agents to report", () => heardSince(fleet, since));
}

/** Returns the runs' seconds. */
async function measureAt(size: number, defer: Defer): Promise<number[]> {
  const fleet = await startFleet(size, defer);
  // A large fleet takes minutes to start, so the steps after a failed one are still measured.
  const failed: string[] = [];
  const attempt = (name: string, step: () => Promise<unknown>): Promise<Cost> =>
    costOf(fleet, () =>
      step().catch((error: unknown) => {
        failed.push(name);
        console.error(`  ${name} FAILED: ${messageOf(error).slice(0, 500)}`);
      }),
    );
  const report = async (name: string, step: () => Promise<unknown>): Promise<void> =>
    printCosts(name, [await attempt(name, step)]);
  printHeading(`${size} nodes, load ${loadavg()[0]?.toFixed(1)}, ms`);
  // Each is followed by a long wait for its outcomes.
  const rounds = size > 1000 ? 2 : 3;
  const runs: Cost[] = [];
  const aftermaths: Cost[] = [];
  while (runs.length < rounds) {
    runs.push(await attempt("run", () => run(fleet)));
    aftermaths.push(await costOf(fleet, () => delay(outcomeMs(fleet))));
  }
  printCosts(`run, median of ${rounds}`, runs);
  printCosts("its outcomes, afterwards", aftermaths);
  await report("idle", () => delay(IDLE_MS));
  const { controller, broker, agents } = fleet.pids;
  printRow("resident then, MB", ["", "", ...[controller, broker, agents].map(residentMegabytes)]);
  await report("node ls", () => listNodes(fleet));
  await report("top -b", () => listProcesses(fleet));
  await delay(outcomeMs(fleet));
  await report("broker restart", () => restart(fleet));
  await report("run after it", () => run(fleet));
  for (const [line, count] of fleet.logged) console.log(`  agents logged ${count} times: ${line}`);
  if (failed.length > 0) throw new Error(`at ${size} nodes: ${failed.join(", ")}`);
  return runs.map(({ wall }) => wall / 1000);
}

export const scale: Benchmark = {
  title: "simulated agents on a real broker and controller: wall time, and each part's CPU time",
  needs: [],
  async measure(defer) {
    const asked = process.argv.filter((word) => /^[1-9]\d*$/.test(word)).map(Number);
    const sizes = asked.length > 0 ? asked.sort((a, b) => a - b) : SIZES;
    let samples: number[] = [];
    const cleanUps: Parameters<Defer>[0][] = [];
    const cleanUp = async (): Promise<void> => {
      for (let step = cleanUps.pop(); step; step = cleanUps.pop()) await step();
    };
    defer(cleanUp);
    for (const size of sizes) {
      samples = await measureAt(size, (step) => cleanUps.push(step));
      await cleanUp();
    }
    return [{ work: `${sizes.at(-1)} simulated results`, unit: "s", samples, target: { atMost: 3 } }];
  },
};
