// `npm run bench [-- --profile] [NAME...]`, or `npm run bench report`. Exits 1 if a benchmark fails or misses its target.
import { availableParallelism, cpus, loadavg } from "node:os";
import { findNatsServer } from "../deploy/nats-server.ts";
import { messageOf } from "../proto/errors.ts";
import { backlog } from "./backlog.ts";
import { deepQueue } from "./deep-queue.ts";
import { echo } from "./echo.ts";
import { enrolment } from "./enrolment.ts";
import { failover } from "./failover.ts";
import { fanout, wideFanout } from "./fanout.ts";
import { describeFigure, isMet } from "./figure.ts";
import { fold } from "./fold.ts";
import { gather } from "./gather.ts";
import { idleAgent } from "./idle-agent.ts";
import { jobs } from "./jobs.ts";
import { latency } from "./latency.ts";
import { OPTIONS } from "./options.ts";
import { requirePrograms } from "./peers.ts";
import { planner } from "./planner.ts";
import { powerCut } from "./power-cut.ts";
import { pty } from "./pty.ts";
import { push } from "./push.ts";
import { report } from "./report/index.ts";
import { MEASURED, mergeResults } from "./report/results.ts";
import type { Benchmark } from "./runner.ts";
import { scale } from "./scale/index.ts";
import { ssh } from "./ssh.ts";
import { top } from "./top.ts";

const BENCHMARKS: Record<string, Benchmark> = {
  fanout,
  "fanout-250": wideFanout,
  latency,
  ssh,
  gather,
  push,
  jobs,
  echo,
  pty,
  fold,
  top,
  "idle-agent": idleAgent,
  planner,
  backlog,
  "deep-queue": deepQueue,
  enrolment,
  failover,
  "power-cut": powerCut,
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

async function main(names: string[]): Promise<number> {
  if (names.join() === "report") {
    report(Object.keys(BENCHMARKS));
    return 0;
  }
  const unknown = names.filter((name) => !Object.hasOwn(BENCHMARKS, name));
  if (unknown.length > 0) {
    console.error(`no benchmark is called ${unknown.join(" or ")}: choose from ${Object.keys(BENCHMARKS).join(", ")}`);
    return 2;
  }
  const chosen = Object.entries(BENCHMARKS).filter(([name]) => names.length === 0 || names.includes(name));
  requirePrograms(chosen.flatMap(([, { needs }]) => needs));
  const { major, minor } = findNatsServer(console.log);
  // It adds tens of milliseconds to each start of Node, which would flatter a ratio to `node -e 0`.
  delete process.env.NODE_EXTRA_CA_CERTS;
  const cores = `${availableParallelism()} cores of ${cpus()[0]?.model}`;
  const machine = `${cores}, with Node ${process.versions.node} and nats-server ${major}.${minor}`;
  console.log(`${machine}, at load ${loadavg()[0]?.toFixed(2)}. Medians, with the range.`);
  let status = 0;
  for (const [name, benchmark] of chosen) {
    console.log(`\n${name}: ${benchmark.title}`);
    try {
      const [load = 0] = loadavg();
      const figures = await benchmark.measure((step) => cleanUps.push(step));
      for (const figure of figures) console.log(describeFigure(figure));
      mergeResults(MEASURED, { [name]: { time: new Date().toISOString(), machine, load, figures } });
      if (!figures.every(isMet)) status = 1;
    } catch (error) {
      console.error(`  FAILED: ${messageOf(error)}`);
      status = 1;
    }
    await cleanUp();
  }
  return status;
}

for (const signal of ["SIGINT", "SIGTERM"]) process.once(signal, () => void cleanUp().then(() => process.exit(1)));
main(OPTIONS.names).then(process.exit, (error: unknown) => {
  console.error(messageOf(error));
  process.exit(2);
});
