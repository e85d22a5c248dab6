import { readFileSync } from "node:fs";
import { setTimeout as delay } from "node:timers/promises";
import { startCluster } from "./cluster.ts";
import { type Benchmark, time } from "./runner.ts";

const NODES = ["n1", "n2", "n3", "n4"];
// Long enough for the agents to send their periodic reports.
const IDLE_MS = 15_000;

function residentMegabytes(pid: number): number {
  const kibibytes = /^VmRSS:\s+(\d+) kB$/m.exec(readFileSync(`/proc/${pid}/status`, "utf8"))?.[1];
  return (Number(kibibytes) * 1024) / 1e6;
}

export const idleAgent: Benchmark = {
  title: "an agent that has run one command, and has been idle since",
  needs: [],
  async measure(defer) {
    const { ctl, contender } = await startCluster(NODES.join(), defer);
    await time(
      contender(
        ["run", NODES.join(), "--", "echo here"],
        NODES.map((node) => `${node}: here`),
      ),
    );
    await delay(IDLE_MS);
    const lines = (await ctl("dev", "status", "--json")).trim().split("\n");
    const daemons = lines.map((line): { kind: string; pid: number } => JSON.parse(line));
    const samples = daemons.filter(({ kind }) => kind === "agent").map(({ pid }) => residentMegabytes(pid));
    return { name: "resident, MB (10^6 bytes)", samples, target: { atMost: 65 } };
  },
};
