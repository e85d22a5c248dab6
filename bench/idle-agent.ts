import { setTimeout as delay } from "node:timers/promises";
import { connect } from "../client/index.ts";
import { type Daemon, runningTrue, startCluster } from "./cluster.ts";
import type { Figure } from "./figure.ts";
import type { Benchmark } from "./runner.ts";
import { cpuMs, megabytes } from "./usage.ts";

// Long enough for the agents to send their periodic reports.
const IDLE_MS = 15_000;
const CPU_WINDOW_MS = 20_000;
const SCRAPES = 20;
const RUNS = 10_000;
const RUNS_AT_ONCE = 8;

function memory(work: string, agents: Daemon[], kind: "resident" | "private", atMost: number): Figure {
  const samples = agents.map(({ pid }) => megabytes(pid, kind));
  return { work: `${work}, ${kind}`, unit: "MB", samples, target: { atMost } };
}

async function idleCpu(agents: Daemon[]): Promise<Figure> {
  const before = agents.map(({ pid }) => ({ pid, used: cpuMs(pid) }));
  const began = performance.now();
  await delay(CPU_WINDOW_MS);
  const samples = before.map(({ pid, used }) => (100 * (cpuMs(pid) - used)) / (performance.now() - began));
  return { work: "an idle agent, CPU time", unit: "% of a core", samples, target: { atMost: 0.2 } };
}

async function scrape({ metricsUrl }: Daemon): Promise<void> {
  for (let round = 0; round < SCRAPES; round++) {
    const page = await (await fetch(metricsUrl)).text();
    if (!page.includes("ctl_node_load1")) throw new Error(`${metricsUrl} gave: ${page}`);
  }
}

async function runOften(home: string, node: string): Promise<void> {
  const cluster = await connect({ home });
  const lane = async (): Promise<void> => {
    for (let done = 0; done < RUNS / RUNS_AT_ONCE; done++) {
      const [result] = await (await cluster.run(node, "true")).results;
      if (result?.status !== "ok") throw new Error(`a run ended as ${result?.status}: ${result?.error}`);
    }
  };
  await Promise.all(Array.from({ length: RUNS_AT_ONCE }, lane)).finally(() => cluster.close());
}

export const idleAgent: Benchmark = {
  title: "agents that have run one command, and have been idle since",
  needs: [],
  async measure(defer) {
    const { contender, daemons, home } = await startCluster("n[1-4]", defer);
    await runningTrue(4, (line, lines) => contender(["run", "n[1-4]", "--", line], lines));
    const agents = await daemons("agent");
    await delay(IDLE_MS);
    const figures = [memory("an idle agent", agents, "resident", 55), memory("an idle agent", agents, "private", 15)];
    figures.push(await idleCpu(agents));
    const [worked, scraped] = [agents.slice(0, 1), agents.slice(1)];
    await Promise.all([...worked.map(({ name }) => runOften(home, name)), ...scraped.map(scrape)]);
    await delay(IDLE_MS);
    return [
      ...figures,
      memory("an idle agent after 10,000 runs", worked, "resident", 55),
      memory("an idle agent after 10,000 runs", worked, "private", 15),
      memory(`an idle agent after ${SCRAPES} scrapes`, scraped, "resident", 65),
    ];
  },
};
