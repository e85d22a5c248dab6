import { plan } from "../controller/schedule/plan.ts";
import { node, queue, snapshot } from "../test/support/snapshots.ts";
import { describe } from "./figure.ts";
import type { Benchmark } from "./runner.ts";

const NODES = 10_000;
const PENDING = 100_000;
const USERS = 50;
const ROUNDS = 3;

export const planner: Benchmark = {
  title: "one pass of the planner: 100,000 separate jobs of 50 users, on 10,000 nodes of 32 cores",
  needs: [],
  async measure() {
    const wait = queue("wait", "maxexec=cpus");
    const nodes = Array.from({ length: NODES }, (_, index) =>
      node(`n${index}`, { capacity: { cpus: 32 }, load1: (index % 17) / 4, score: 100 + (index % 50) }),
    );
    const demands = Array.from({ length: PENDING }, (_, index) => ({
      user: `u${index % USERS}`,
      queue: wait,
      priority: index % 3,
      needs: { cpus: 1 + (index % 4) },
    }));
    const input = snapshot(nodes, demands);
    const cpuBefore = process.cpuUsage();
    const times = Array.from({ length: ROUNDS }, () => {
      const began = performance.now();
      const { placements } = plan(input, 0);
      if (placements.length !== PENDING) throw new Error(`only ${placements.length} jobs were placed`);
      return performance.now() - began;
    });
    console.log(describe("a pass, ms", times));
    const { user, system } = process.cpuUsage(cpuBefore);
    console.log(describe("a pass, mean ms of CPU", [(user + system) / 1000 / ROUNDS]));
    const samples = times.map((ms) => (PENDING * 1000) / ms);
    return [{ work: "placing 100,000 jobs on 10,000 nodes", unit: "jobs/s", samples, target: { atLeast: 20_000 } }];
  },
};
