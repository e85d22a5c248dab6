// A real broker and controller, with simulated agents.
import { type ChildProcess, execFileSync, fork } from "node:child_process";
import { once } from "node:events";
import { existsSync, readFileSync } from "node:fs";
import { mkdtemp, rm } from "node:fs/promises";
import { tmpdir } from "node:os";
import { join, resolve } from "node:path";
import { setTimeout as delay } from "node:timers/promises";
import { type BenchCluster, nodesTo, startCluster } from "../cluster.ts";
import type { Parts } from "../meter.ts";
import type { Defer } from "../runner.ts";

const AGENTS_PER_PROCESS = 2500;
const SPARE_FILES = 200;
const PATIENCE_MS = 300_000;
// With the default, thousands of agents in one heap spend much of their time collecting garbage.
const YOUNG_SPACE = "--max-semi-space-size=64";
const BUNDLE = resolve(".cache/simulated-agents.cjs");

export interface Fleet extends BenchCluster {
  nodes: string[];
  /** The same, folded. */
  all: string;
  pids: Parts;
  /** How often the agents have logged each line. */
  logged: Map<string, number>;
  until(what: string, holds: () => boolean | Promise<boolean>): Promise<void>;
  /** Returns the time at which the old one was gone. */
  restart(kind: "broker" | "controller"): Promise<number>;
}

function checkFileLimit(size: number): void {
  // Node and nats-server raise their soft limit to the hard one.
  const limit = Number(/^Max open files +\S+ +(\d+)/m.exec(readFileSync("/proc/self/limits", "utf8"))?.[1]);
  if (limit < size + SPARE_FILES) throw new Error(`${size} nodes need \`ulimit -Hn\` of ${size + SPARE_FILES} or more`);
}

export async function startFleet(size: number, defer: Defer): Promise<Fleet> {
  checkFileLimit(size);
  const flags = ["--bundle", "--platform=node", "--external:koffi", "--log-level=warning", `--outfile=${BUNDLE}`];
  execFileSync("node_modules/.bin/esbuild", ["bench/scale/agents.ts", ...flags]);
  const homes = await mkdtemp(join(tmpdir(), "ctl-scale-"));
  defer(() => rm(homes, { recursive: true }));
  // A dev cluster needs one real agent. Nothing is sent to it.
  const cluster = await startCluster("spare", defer);
  const nodes = nodesTo(size);
  const all = `n[1-${size}]`;
  await cluster.ctl("node", "add", all, "--out", homes);

  const logged = new Map<string, number>();
  const children: ChildProcess[] = [];
  const isRunning = (child: ChildProcess): boolean => child.exitCode === null && child.signalCode === null;
  defer(() => Promise.all(children.filter(isRunning).map((child) => child.kill() && once(child, "exit"))));
  for (let first = 0; first < size; first += AGENTS_PER_PROCESS) {
    // In a session of its own, as each daemon is: Linux shares the processor out by session.
    const child = fork(BUNDLE, nodes.slice(first, first + AGENTS_PER_PROCESS), {
      cwd: homes,
      detached: true,
      execArgv: [YOUNG_SPACE],
    });
    child.on("message", (news: Record<string, number>) => {
      for (const [line, count] of Object.entries(news)) logged.set(line, (logged.get(line) ?? 0) + count);
    });
    children.push(child);
  }
  const until: Fleet["until"] = async (what, holds) => {
    for (const end = performance.now() + PATIENCE_MS; !(await holds()); await delay(50)) {
      if (!children.every(isRunning)) throw new Error("a process of simulated agents has ended");
      if (performance.now() > end) throw new Error(`gave up waiting for ${what}: ${JSON.stringify([...logged])}`);
    }
  };
  const pids = { ...(await cluster.parts()), agents: children.flatMap(({ pid }) => pid ?? []) };
  await until("the agents to start", () => logged.get("up") === size);
  const restart: Fleet["restart"] = async (kind) => {
    for (const pid of pids[kind]) {
      process.kill(pid, "SIGKILL");
      await until(`the ${kind} to end`, () => !existsSync(`/proc/${pid}/fd/0`));
    }
    const gone = Date.now();
    await cluster.ctl("dev", "start", `${kind}1`);
    pids[kind] = (await cluster.parts())[kind];
    return gone;
  };
  return { ...cluster, nodes, all, pids, logged, until, restart };
}
