// `npm run bench [NAME...]`. Exits 1 if a benchmark fails or misses its target.
import { spawnSync } from "node:child_process";
import { availableParallelism, cpus, loadavg } from "node:os";
import { messageOf } from "../proto/errors.ts";
import { backlog } from "./backlog.ts";
import { echoMedian, echoTail } from "./echo.ts";
import { failover } from "./failover.ts";
import { fanout } from "./fanout.ts";
import { foldNames, foldRanges } from "./fold.ts";
import { gather } from "./gather.ts";
import { idleAgent, idleAgentCpu, scrapedAgent } from "./idle-agent.ts";
import { jobsBesideParallel, jobsBesideXargs } from "./jobs.ts";
import { latency } from "./latency.ts";
import { library } from "./library.ts";
import { planner } from "./planner.ts";
import { ptyBulk, ptyInterrupt } from "./pty.ts";
import { push } from "./push.ts";
import { type Benchmark, describe, median } from "./runner.ts";
import { scale } from "./scale/index.ts";
import { sshBesideClush, sshBesidePdsh } from "./ssh.ts";
import { topFrame, topSample } from "./top.ts";

const BENCHMARKS: Record<string, Benchmark> = {
  push,
  fanout,
  gather,
  latency,
  library,
  fold: foldNames,
  "fold-ranges": foldRanges,
  echo: echoMedian,
  "echo-p99": echoTail,
  "pty-bulk": ptyBulk,
  "pty-interrupt": ptyInterrupt,
  "jobs-parallel": jobsBesideParallel,
  "jobs-xargs": jobsBesideXargs,
  planner,
  backlog,
  "idle-agent": idleAgent,
  "idle-agent-cpu": idleAgentCpu,
  "scraped-agent": scrapedAgent,
  "top-sample": topSample,
  "top-frame": topFrame,
  "ssh-pdsh": sshBesidePdsh,
  "ssh-clush": sshBesideClush,
  failover,
  scale,
};

const cleanUps: (() => Promise<unknown>)[] = [];
let cleaning = Promise.resolve();

function cleanUp(): Promise<void> {
  for (const step of cleanUps.splice(0).reverse()) {
    cleaning = cleaning.then(step).then(
      () => {},
      (error: unknown) => console.error(`  clean-up failed: ${messageOf(error)}`),
    );
  }
  return cleaning;
}

async function meetsTarget({ needs, measure }: Benchmark): Promise<boolean> {
  const missing = needs.filter((program) => spawnSync("sh", ["-c", 'command -v "$0"', program]).status !== 0);
  if (missing.length > 0) throw new Error(`install ${missing.join(" and ")} first`);
  const { name, samples, target } = await measure((step) => cleanUps.push(step));
  const met = "atLeast" in target ? median(samples) >= target.atLeast : median(samples) <= target.atMost;
  const bound = "atLeast" in target ? `at least ${target.atLeast}` : `at most ${target.atMost}`;
  console.log(`${describe(name, samples)}  target ${bound}: ${met ? "met" : "MISSED"}`);
  return met;
}

async function main(names: string[]): Promise<number> {
  const unknown = names.filter((name) => !Object.hasOwn(BENCHMARKS, name));
  if (unknown.length > 0) {
    console.error(`no benchmark is called ${unknown.join(" or ")}: choose from ${Object.keys(BENCHMARKS).join(", ")}`);
    return 2;
  }
  // It adds tens of milliseconds to each start of Node, which would flatter a ratio to `node -e 0`.
  delete process.env.NODE_EXTRA_CA_CERTS;
  const machine = `${availableParallelism()} cores of ${cpus()[0]?.model}, load ${loadavg()[0]?.toFixed(2)}`;
  console.log(`Node ${process.version} on ${machine}. Medians, with the range.`);
  let status = 0;
  for (const [name, benchmark] of Object.entries(BENCHMARKS)) {
    if (names.length > 0 && !names.includes(name)) continue;
    console.log(`\n${name}: ${benchmark.title}`);
    try {
      if (!(await meetsTarget(benchmark))) status = 1;
    } catch (error) {
      console.error(`  FAILED: ${messageOf(error)}`);
      status = 1;
    }
    await cleanUp();
  }
  return status;
}

for (const signal of ["SIGINT", "SIGTERM"]) process.once(signal, () => void cleanUp().then(() => process.exit(1)));
// A number is a size, which the scale benchmark reads.
const names = process.argv.slice(2).filter((word) => !/^[1-9]\d*$/.test(word));
void main(names).then((status) => process.exit(status));
