// One trial: set up, load and faults, healing, verdict.
import { mkdirSync, rmSync } from "node:fs";
import { join, resolve } from "node:path";
import { setTimeout as delay } from "node:timers/promises";
import { type Client, connect } from "../../client/client.ts";
import { setQueue } from "../../client/jobs/queues.ts";
import { messageOf } from "../../proto/errors.ts";
import { check } from "./check.ts";
import { inflict } from "./faults.ts";
import { type History, Ledger, only } from "./history.ts";
import { Load, WORKS } from "./load.ts";
import { jobRecords, QUEUE, SLOTS } from "./load-job.ts";
import { eventually, inTime } from "./patience.ts";
import { furnishSandbox } from "./sandbox.ts";
import { hostsOf, scheduleOf } from "./schedule.ts";
import { ADMIN_HOME, Site } from "./site.ts";

export interface Trial {
  seed: number;
  duration: number;
  brokers: string;
  plant?: boolean;
}

const SHOWN_PER_RULE = 10;

/** The record of a job on a node that was away is put right some time after its return. */
async function noteSettledJobs(client: Client, ledger: Ledger): Promise<void> {
  let jobs: Awaited<ReturnType<typeof jobRecords>> | undefined;
  await eventually("the jobs have settled", async () => {
    jobs = await jobRecords(client);
    const violations = check([...ledger.read(), { type: "listed", jobs }]);
    return !violations.some(
      ({ rule, detail }) => (rule === "lost" || rule === "hung") && /^job [\d.]+ is/.test(detail),
    );
  }).catch((error: unknown) => console.log(messageOf(error)));
  if (jobs) ledger.note({ type: "listed", jobs });
}

function summarise(history: History): void {
  const outcomes = [
    ...only(history, "result").map(({ id, status }) => [id, status]),
    ...only(history, "threw").map(({ id }) => [id, "errors"]),
    ...only(history, "listed").flatMap(({ jobs }) => jobs.map(({ id, state }) => [id, state])),
  ];
  for (const work of WORKS) {
    const own = outcomes.filter(([id]) => id?.startsWith(work)).map(([, outcome]) => outcome);
    const counts = [...new Set(own)].sort().map((each) => `${own.filter((other) => other === each).length} ${each}`);
    console.log(`${work}: ${counts.join(", ")}`);
  }
}

/** Returns whether every promise was kept. */
export async function runTrial({ seed, duration, brokers, plant }: Trial): Promise<boolean> {
  const folder = resolve(".cache/chaos", `seed-${seed}-brokers-${brokers}${plant ? "-planted" : ""}`);
  furnishSandbox();
  rmSync(folder, { recursive: true, force: true });
  mkdirSync(folder, { recursive: true });
  console.log(`seed ${seed}, ${duration / 1000} s, brokers: ${brokers}; the history and logs are in ${folder}`);
  const ledger = new Ledger(join(folder, "history.jsonl"));
  const hosts = hostsOf(Number(brokers));
  const site = new Site(hosts, folder, ledger);
  if (!site.network.hasNftables) console.log("nftables does not work here: partitions take the link down instead");
  await site.start();

  const client = await connect({ home: ADMIN_HOME });
  const load = new Load(seed, { client, ledger, nodes: site.nodes, prefix: site.network.prefix });
  await setQueue(client, QUEUE, { maxexec: plant ? "unlimited" : String(SLOTS) });
  ledger.note({ type: "cluster", slots: SLOTS });
  await eventually("every agent is up", () => load.once("run"));
  if (plant) for (const _ of ["once", "again"]) await load.once("run", "run-planted");

  const drained = load.keepUp();
  await Promise.all([inflict(site, scheduleOf(seed, duration, hosts), ledger), delay(duration)]);
  load.stop();
  console.log(`${ledger.seconds.toFixed(1).padStart(6)} s  all healed`);
  await inTime(drained);
  await Promise.all(WORKS.map(async (work) => ledger.note({ type: "recovery", work, works: await load.works(work) })));
  await noteSettledJobs(client, ledger);

  const history = ledger.read();
  const violations = check(history);
  summarise(history);
  for (const rule of new Set(violations.map((each) => each.rule))) {
    const own = violations.filter((each) => each.rule === rule);
    const lines = new Set(own.map(({ id, detail }) => `VIOLATION ${rule} ${id}: ${detail}`));
    for (const line of [...lines].slice(0, SHOWN_PER_RULE)) console.log(line);
  }
  console.log(`${violations.length} violations in ${history.length} entries, after ${ledger.seconds} s`);
  return violations.length === 0;
}
