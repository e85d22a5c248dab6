// The last act of a trial: every broker loses its store while no controller runs.
import { rmSync } from "node:fs";
import { join } from "node:path";
import { connect } from "../../client/client.ts";
import { storeOf } from "./damage.ts";
import { examineNode, examineState, noteVerdict, type Scene } from "./examine.ts";
import { announce, halt } from "./faults.ts";
import { storedNames } from "./load-change.ts";
import { jobRecords, makeQueues } from "./load-job.ts";
import { comesTrue, eventually } from "./patience.ts";
import { WORK } from "./sandbox.ts";
import type { Fault } from "./schedule.ts";
import { ADMIN_HOME, ctl, type Site } from "./site.ts";

const BACKUP = join(WORK, "backup");
const RESTORED = join(WORK, "restored");
const COMMANDS = { restore: "ctl restore", "start-empty": "--start-empty" };

async function restore(site: Site): Promise<void> {
  await Promise.all(site.having("broker", "controller").map((machine) => machine.halt(false)));
  await ctl(["restore", BACKUP, ...site.layout], RESTORED);
  site.startHeads(RESTORED);
}

async function startEmpty(site: Site): Promise<void> {
  await Promise.all(site.having("controller", "agent").map((machine) => machine.halt(false)));
  for (const [index, { daemon }] of site.having("controller").entries())
    daemon.start(index === 0 ? ["--start-empty"] : []);
  await site.enrolNodes();
}

/** The loss must be named. Then the remedy is taken, and the cluster must work, after a restore with all that it had. */
export async function loseState(before: Scene, fault: Fault): Promise<void> {
  const { site, ledger } = before;
  const how = fault.how === "restore" ? "restore" : "start-empty";
  const contentOf = async ({ client }: Scene): Promise<string[]> => [
    ...(await storedNames(client)),
    ...(await jobRecords(client)).map(({ id, job }) => `${id} as ${job}`),
  ];
  const content = await eventually("the state is listed", () => contentOf(before));
  const backup = ["backup", BACKUP, "--root-keys", join(ADMIN_HOME, "root-keys")];
  await eventually("a backup is made", async () => [await ctl(backup, site.headHome())]);
  announce(before, fault);
  const start = await halt(site, fault);
  for (const machine of site.having("broker")) rmSync(storeOf(machine), { recursive: true });
  ledger.note({ type: "healed", fault });
  start();
  const remedy = await examineState(before);
  if (!remedy) return;
  if (!remedy.includes(COMMANDS[how]))
    return noteVerdict(ledger, "the state", "stuck", `no ${COMMANDS[how]} in: ${remedy}`);
  await (how === "restore" ? restore(site) : startEmpty(site));
  const after = { ...before, client: await connect({ home: ADMIN_HOME }) };
  let missing = ["an answer"];
  await comesTrue(async () => {
    const found = new Set(await contentOf(after));
    missing = how === "restore" ? content.filter((item) => !found.has(item)) : [];
    return makeQueues(after.client).then(() => true);
  });
  if (missing.length > 0) return noteVerdict(ledger, "the state", "stuck", `${how} lacks ${missing.slice(0, 5)}`);
  await Promise.all(site.nodes.map((node) => examineNode(after, node)));
}
