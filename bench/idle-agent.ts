import { readdirSync, readFileSync } from "node:fs";
import { setTimeout as delay } from "node:timers/promises";
import { startCluster } from "./cluster.ts";
import { type Benchmark, type Defer, time } from "./runner.ts";

const NODES = ["n1", "n2", "n3", "n4"];
// Long enough for the agents to send their periodic reports.
const IDLE_MS = 15_000;
const CPU_WINDOW_MS = 30_000;
const SCRAPES = 20;

interface Daemon {
  kind: string;
  pid: number;
  metricsUrl: string;
}

function residentMegabytes({ pid }: Daemon): number {
  const kibibytes = /^VmRSS:\s+(\d+) kB$/m.exec(readFileSync(`/proc/${pid}/status`, "utf8"))?.[1];
  return (Number(kibibytes) * 1024) / 1e6;
}

/** From schedstat, which counts nanoseconds; the ticks of /proc/PID/stat are too coarse for this. */
function cpuMs({ pid }: Daemon): number {
  const ofThread = (id: string): number =>
    Number.parseInt(readFileSync(`/proc/${pid}/task/${id}/schedstat`, "utf8"), 10);
  return readdirSync(`/proc/${pid}/task`).reduce((sum, id) => sum + ofThread(id), 0) / 1e6;
}

async function idleAgents(defer: Defer, scrapes: number): Promise<Daemon[]> {
  const { ctl, contender } = await startCluster(NODES.join(), defer);
  await time(
    contender(
      ["run", NODES.join(), "--", "echo here"],
      NODES.map((node) => `${node}: here`),
    ),
  );
  const lines = (await ctl("dev", "status", "--json")).trim().split("\n");
  const agents = lines.map((line): Daemon => JSON.parse(line)).filter(({ kind }) => kind === "agent");
  for (let round = 0; round < scrapes; round++) {
    for (const { metricsUrl } of agents) {
      const page = await (await fetch(metricsUrl)).text();
      if (!page.includes("ctl_node_load1")) throw new Error(`${metricsUrl} gave: ${page}`);
    }
  }
  await delay(IDLE_MS);
  return agents;
}

function memoryAfter(scrapes: number, title: string): Benchmark {
  return {
    title,
    needs: [],
    async measure(defer) {
      const samples = (await idleAgents(defer, scrapes)).map(residentMegabytes);
      return { name: "resident, MB (10^6 bytes)", samples, target: { atMost: 65 } };
    },
  };
}

export const idleAgent = memoryAfter(0, "an agent that has run one command, and has been idle since");
export const scrapedAgent = memoryAfter(SCRAPES, `the same after ${SCRAPES} scrapes of its own port`);

export const idleAgentCpu: Benchmark = {
  title: "the CPU time of an idle agent",
  needs: [],
  async measure(defer) {
    const before = (await idleAgents(defer, 0)).map((agent) => ({ agent, used: cpuMs(agent) }));
    const began = performance.now();
    await delay(CPU_WINDOW_MS);
    const samples = before.map(({ agent, used }) => (100 * (cpuMs(agent) - used)) / (performance.now() - began));
    return { name: "% of a core", samples, target: { atMost: 0.2 } };
  },
};
