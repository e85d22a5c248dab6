// `npm run bench scale [SIZE...]`. docs/scale.md has the method.
import { setTimeout as delay } from "node:timers/promises";
import { outcomeDelayMs } from "../../agent/reporter.ts";
import { messageOf } from "../../proto/errors.ts";
import { type Figure, type FleetCosts, RUN_STEP, type Series, timesAsLong } from "../figure.ts";
import { COLUMNS, type Cost, costOf, describeCost, describeRow, medianCost, totalCpu } from "../meter.ts";
import { OPTIONS } from "../options.ts";
import { type Benchmark, type Defer, time } from "../runner.ts";
import { megabytes, sum } from "../usage.ts";
import { type Fleet, startFleet } from "./fleet.ts";
import { COMMAND } from "./stand-in.ts";

const SIZES = [100, 1000, 10_000];
const IDLE_MS = 10_000;
const ROUNDS = 5;
const LOST = "lost the broker; reconnecting";
const BACK = "reconnected to the broker";

/** Agents tell the controller a run's outcome within this time. */
const outcomeMs = ({ nodes }: Fleet): number => outcomeDelayMs(nodes.length, () => 1) + 400;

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

/** The waits for outcomes were long enough only if the audit log has them all. */
async function checkAudit({ ctl }: Fleet): Promise<void> {
  const lines = (await ctl("audit", "--json")).trim().split("\n");
  const records = lines.map((line): { action: string; outcome: string } => JSON.parse(line));
  const done = records.filter(({ action, outcome }) => action === "run" && outcome === "ok").length;
  if (done !== ROUNDS) throw new Error(`the audit log has ${done} of ${ROUNDS} runs as ok`);
}

/** Whether the controller has every node up, by a report since then. */
async function heardSince({ ctl, all }: Fleet, since: number): Promise<boolean> {
  const lines = (await ctl("node", "ls", all, "--json")).trim().split("\n");
  const rows = lines.map((line): { state: string; lastSeen: string } => JSON.parse(line));
  return rows.every(({ state, lastSeen }) => state === "up" && Date.parse(lastSeen) > since);
}

async function restartController(fleet: Fleet): Promise<void> {
  const since = await fleet.restart("controller");
  await fleet.until("the agents to report", () => heardSince(fleet, since));
}

async function restartBroker(fleet: Fleet): Promise<void> {
  const { logged, nodes, until } = fleet;
  if (logged.has(LOST)) throw new Error("an agent lost a broker that was running");
  const since = await fleet.restart("broker");
  // An agent may lose the new broker too, and the controller may be the last to return.
  const areConnected = (): boolean => (logged.get(BACK) ?? 0) >= Math.max(nodes.length, logged.get(LOST) ?? 0);
  await until("the agents to return", () => areConnected() && heardSince(fleet, since).catch(() => false));
}

type Measured = FleetCosts & { runs: Cost[] };

async function measureAt(size: number, defer: Defer): Promise<Measured> {
  const fleet = await startFleet(size, defer);
  const { pids } = fleet;
  const steps: Record<string, Cost> = {};
  const note = (name: string, cost: Cost): void => {
    steps[name] = cost;
    console.log(describeCost(name, cost));
  };
  // A large fleet is slow to start, so the steps after a failed one are still tried.
  const failures: string[] = [];
  const measure = (name: string, step: () => Promise<unknown>): Promise<void> =>
    costOf(pids, step).then(
      (cost) => note(name, cost),
      (error: unknown) => void failures.push(`${name}: ${messageOf(error).slice(0, 500)}`),
    );
  console.log(describeRow(`${size} simulated nodes, ms`, COLUMNS));
  const runs: Cost[] = [];
  const aftermaths: Cost[] = [];
  while (runs.length < ROUNDS) {
    runs.push(await costOf(pids, () => run(fleet)));
    aftermaths.push(await costOf(pids, () => delay(outcomeMs(fleet))));
  }
  note(RUN_STEP, medianCost(runs));
  note("its outcomes, afterwards", medianCost(aftermaths));
  await checkAudit(fleet);
  await measure("idle", () => delay(IDLE_MS));
  const residentOf = (part: number[]): number => sum(part.map((pid) => megabytes(pid, "resident")));
  const resident = { controller: residentOf(pids.controller), broker: residentOf(pids.broker) };
  console.log(
    describeRow("resident then, MB", ["", "", resident.controller, resident.broker, residentOf(pids.agents)]),
  );
  await measure("`ctl node ls`", () => listNodes(fleet));
  await measure("`ctl top -b`", () => listProcesses(fleet));
  await measure("all back after a controller restart", () => restartController(fleet));
  await measure("all back after a broker restart", () => restartBroker(fleet));
  await measure("a run after that", () => run(fleet));
  for (const [line, count] of fleet.logged) console.log(`  agents logged ${count} times: ${line}`);
  if (failures.length > 0) throw new Error(`at ${size} nodes:\n${failures.join("\n")}`);
  return { size, steps, resident, runs };
}

const nodesOf = ({ size }: Measured): string => `${size.toLocaleString("en-US")} simulated agents`;

function cpuPerNode(fleet: Measured): Series {
  return {
    name: `ctl on ${fleet.size.toLocaleString("en-US")}`,
    unit: "ms",
    samples: fleet.runs.map((cost) => totalCpu(cost) / fleet.size),
  };
}

function figuresOf(measured: Measured[]): Figure[] {
  const [largest, next] = measured.toReversed();
  if (!largest) return [];
  const work = `a run on ${nodesOf(largest)}`;
  const samples = largest.runs.map(({ wall }) => wall / 1000);
  const fleets = measured.map(({ size, steps, resident }) => ({ size, steps, resident }));
  const growth = next
    ? [timesAsLong(`CPU time per node, ${nodesOf(largest)}`, cpuPerNode(largest), cpuPerNode(next), 1)]
    : [];
  return [{ work, unit: "s", samples, target: { atMost: 3 }, fleets }, ...growth];
}

export const scale: Benchmark = {
  title: "simulated agents on a real broker and controller: wall time, and each part's CPU time",
  needs: [],
  async measure(defer) {
    const cleanUps: Parameters<Defer>[0][] = [];
    const cleanUp = async (): Promise<void> => {
      for (let step = cleanUps.pop(); step; step = cleanUps.pop()) await step();
    };
    defer(cleanUp);
    const measured: Measured[] = [];
    for (const size of OPTIONS.sizes.length > 0 ? OPTIONS.sizes.toSorted((a, b) => a - b) : SIZES) {
      measured.push(await measureAt(size, (step) => cleanUps.push(step)));
      await cleanUp();
    }
    return figuresOf(measured);
  },
};
