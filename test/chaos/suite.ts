// One trial: set up, load and faults, healing, verdict.
import { mkdirSync, rmSync } from "node:fs";
import { join, resolve } from "node:path";
import { setTimeout as delay } from "node:timers/promises";
import { type Client, connect } from "../../client/client.ts";
import { hasEnded } from "../../client/jobs/records.ts";
import { messageOf } from "../../proto/errors.ts";
import { check } from "./check.ts";
import { examineCluster, mendNode, noteVerdict } from "./examine.ts";
import { inflict } from "./faults.ts";
import { type EntryOf, type History, type JobRecord, Ledger, only } from "./history.ts";
import { Load, WORKS } from "./load.ts";
import { storedNames } from "./load-change.ts";
import { addBallast, jobRecords, makeQueues, rereadLogs, SLOTS } from "./load-job.ts";
import { eventually, inTime } from "./patience.ts";
import { furnishSandbox, natsVersion } from "./sandbox.ts";
import { hostsOf, type Kind, scheduleOf } from "./schedule.ts";
import { ADMIN_HOME, Site } from "./site.ts";
import { loseState } from "./total-loss.ts";

export interface Trial {
  seed: number;
  duration: number;
  brokers: string;
  faults: Kind[];
  plant?: boolean;
}

const SHOWN_PER_RULE = 10;
const REMIND_MS = 20_000;

/** The cause of a slow end may be gone by the time of the verdict. */
async function tellWhatIsLeft(client: Client, ledger: Ledger): Promise<void> {
  const history = ledger.read();
  const done = new Set(only(history, "done").map(({ id }) => id));
  const left = new Set(only(history, "asked").flatMap(({ id }) => (done.has(id) ? [] : [id.split(".")[0]])));
  const jobs = await jobRecords(client).then(
    (all) => JSON.stringify(all.filter(({ id, state }) => !hasEnded(state) && !id.startsWith("ballast")).slice(0, 3)),
    messageOf,
  );
  ledger.say(`still waiting for ${[...left].join(", ")}; jobs: ${jobs}`);
}

/** The record of a job on a node that was away is put right some time after its return. */
async function noteSettledState(client: Client, ledger: Ledger): Promise<JobRecord[]> {
  let listed: EntryOf<"listed"> | undefined;
  await eventually("the jobs have settled", async () => {
    listed = { type: "listed", jobs: await jobRecords(client), names: await storedNames(client) };
    return !check([...ledger.read(), listed]).some(
      ({ rule, detail }) => (rule === "lost" || rule === "hung") && /^job [\d.]+ is (?!not listed)/.test(detail),
    );
  }).catch((error: unknown) => console.log(messageOf(error)));
  if (listed) ledger.note(listed);
  return listed?.jobs ?? [];
}

function summarise(history: History): void {
  const outcomes = [
    ...only(history, "result").map(({ id, status }) => [id, status]),
    ...only(history, "changed").map(({ id }) => [id, "acknowledged"]),
    ...only(history, "threw").map(({ id }) => [id, "errors"]),
    ...only(history, "listed").flatMap(({ jobs }) => jobs.map(({ id, state }) => [id, state])),
  ];
  for (const work of WORKS) {
    const own = outcomes.filter(([id]) => id?.startsWith(work)).map(([, outcome]) => outcome);
    const counts = [...new Set(own)].sort().map((each) => `${own.filter((other) => other === each).length} ${each}`);
    console.log(`${work}: ${counts.join(", ")}`);
  }
}

export function folderOf({ seed, brokers, plant }: Trial): string {
  return resolve(".cache/chaos", `nats-${natsVersion()}-brokers-${brokers}-seed-${seed}${plant ? "-planted" : ""}`);
}

/** Returns whether every promise was kept. */
export async function runTrial(trial: Trial): Promise<boolean> {
  const { seed, duration, brokers, plant } = trial;
  const [version, folder] = [natsVersion(), folderOf(trial)];
  furnishSandbox();
  rmSync(folder, { recursive: true, force: true });
  mkdirSync(folder, { recursive: true });
  console.log(
    `nats-server ${version}, seed ${seed}, ${duration / 1000} s, brokers: ${brokers}; the history and logs are in ${folder}`,
  );
  const ledger = new Ledger(join(folder, "history.jsonl"));
  const site = new Site(hostsOf(Number(brokers)), folder, ledger);
  const names = site.having("broker").map(({ name }) => name);
  ledger.note({ type: "cluster", slots: SLOTS, brokers: names, syncs: !version.startsWith("2.9.") });
  await site.start();

  const client = await connect({ home: ADMIN_HOME });
  const scene = { site, client, ledger };
  const { nodes, frozen, network } = site;
  const load = new Load(seed, { client, ledger, nodes, frozen, prefix: network.prefix });
  await makeQueues(client, plant ? "unlimited" : undefined);
  if (seed % 2 === 0) await addBallast(client);
  await eventually("every agent is up", () => load.once("copy"));
  // The setting up is not on trial.
  for (const machine of site.having("broker", "controller", "agent")) machine.sync();
  if (plant) for (const _ of ["once", "again"]) await load.once("run", "run-planted");

  const schedule = scheduleOf(seed, duration, site.hosts, trial.faults);
  const last = schedule.find(({ kind }) => kind === "delete-state");
  const drained = load.keepUp();
  await Promise.all([
    inflict(
      scene,
      schedule.filter((fault) => fault !== last),
    ),
    delay(duration),
  ]);
  load.stop();
  ledger.say("all healed");
  const reminder = setInterval(() => void tellWhatIsLeft(client, ledger), REMIND_MS);
  await Promise.all([...nodes.map((node) => mendNode(scene, node)), inTime(drained)]);
  clearInterval(reminder);
  await Promise.all([
    ...WORKS.map(async (work) => ledger.note({ type: "recovery", work, works: await load.works(work) })),
    examineCluster(scene),
  ]);
  const jobs = await noteSettledState(client, ledger);
  if (!(await inTime(rereadLogs(scene, ledger.read(), jobs))))
    noteVerdict(ledger, "a log", "silent", "its reading never ends");
  if (last && check(ledger.read()).length === 0) await loseState(scene, last);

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
