import type { Client } from "../../client/client.ts";
import { readJobLog } from "../../client/jobs/logs.ts";
import { persist } from "../../client/jobs/persist.ts";
import { setQueue } from "../../client/jobs/queues.ts";
import { hasEnded, listJobs, showJob } from "../../client/jobs/records.ts";
import { submitJob } from "../../client/jobs/submit.ts";
import { waitForJobs } from "../../client/jobs/wait.ts";
import { NoAnswerError } from "../../proto/errors.ts";
import { type History, type JobRecord, only } from "./history.ts";
import { Tally } from "./lines.ts";
import { exited, noteError, type Task, witnessed } from "./task.ts";

const QUEUE = "chaos";
/** Has no limit, so a job there is placed at once. */
export const OPEN_QUEUE = "open";
export const SLOTS = 2;
const BURST_LINES = 200;
const ELEMENTS = 200;
const READERS = 8;

export async function makeQueues(client: Client, slots = String(SLOTS)): Promise<void> {
  await setQueue(client, QUEUE, { maxexec: slots });
  await setQueue(client, OPEN_QUEUE, { maxexec: "unlimited" });
}

/** Held jobs that make each snapshot larger than one message, so that the log fills blocks and drops them. */
export async function addBallast(client: Client): Promise<void> {
  const env = Object.fromEntries([..."ABC"].map((name) => [name, "x".repeat(100_000)]));
  for (const name of ["ballast-1", "ballast-2"])
    await submitJob(client, ["true"], { name, queue: OPEN_QUEUE, hold: true, env });
}

type Reader = Pick<Task, "id" | "client" | "ledger">;

async function readLog(task: Reader, job: string, due: number | null, follow: boolean): Promise<void> {
  const { id, client, ledger } = task;
  let tally = new Tally(id);
  let attempt = 1;
  let toldOfLoss = false;
  try {
    for await (const event of readJobLog(client, job, { follow })) {
      if (event.type === "output" && event.stream === "stdout") tally.add(event.data);
      else if (event.type === "gap" || event.type === "tail") {
        toldOfLoss = true;
        break;
      } else if (event.type === "attempt") {
        ledger.note({ type: "output", id, node: `attempt ${attempt}`, lines: tally.lines, whole: null });
        tally = new Tally(id);
        attempt = event.attempt;
      }
    }
  } catch (error) {
    noteError(task, error, false);
    toldOfLoss = true;
  }
  const record = (await persist(client, () => showJob(client, job), {})).job;
  const whole = !toldOfLoss && (!follow || record.attempt === attempt) && exited(record) ? due : null;
  ledger.note({ type: "output", id, node: `attempt ${attempt}`, lines: tally.lines, whole });
}

/** Submits an array so short that its elements wait ahead on the nodes. Each is a piece of work of its own. */
async function array(task: Task): Promise<boolean> {
  const { id, client, ledger, dice, nodes } = task;
  const retry = dice.pick([0, 0, 1]);
  const indices = Array.from({ length: ELEMENTS }, (_, index) => index + 1);
  for (const index of indices) ledger.note({ type: "asked", id: `${id}.${index}`, work: "job", nodes, retry });
  const command = witnessed({ ...task, id: `${id}.'$CTL_ARRAY_INDEX'` }, "", "$((CTL_ARRAY_INDEX % 50 ? 0 : 3))");
  try {
    const options = { name: id, queue: QUEUE, targets: nodes.join(), retry, array: `1-${ELEMENTS}` };
    const { id: job } = await submitJob(client, command, options);
    for (const index of indices) ledger.note({ type: "acknowledged", id: `${id}.${index}`, job: `${job}.${index}` });
    return exited({ exitCode: (await waitForJobs(client, [job])).exitStatus });
  } finally {
    for (const index of indices) ledger.note({ type: "done", id: `${id}.${index}` });
  }
}

/** Submits a job, follows its output and waits for it. Returns whether it exited by itself. */
export async function job(task: Task): Promise<boolean> {
  const { id, client, ledger, dice, nodes } = task;
  if (dice.pick([true, false, false, false])) return array(task);
  const [retry, bursts] = [dice.pick([0, 2]), dice.pick([1, 2, 4, 10])];
  const print = `seq -f '${id} %g' $((burst * ${BURST_LINES} + 1)) $((burst * ${BURST_LINES} + ${BURST_LINES}))`;
  const body = `for burst in $(seq 0 ${bursts - 1}); do ${print}; sleep 0.5; done`;
  const command = witnessed(task, body, dice.pick(["0", "0", "0", "3", "$((attempt == 1 ? 4 : 0))"]));
  ledger.note({ type: "asked", id, work: "job", nodes, retry });
  const submitted = await submitJob(client, command, { name: id, queue: QUEUE, targets: nodes.join(), retry }).catch(
    (error: unknown) => noteError(task, error, !(error instanceof NoAnswerError)),
  );
  if (!submitted) return false;
  ledger.note({ type: "acknowledged", id, job: submitted.id });
  await readLog(task, submitted.id, bursts * BURST_LINES, true);
  const { exitStatus } = await waitForJobs(client, [submitted.id]);
  ledger.note({ type: "waited", id, exitStatus });
  return exited({ exitCode: exitStatus });
}

/** Reads the ended jobs' logs once more: those who followed them were ahead of any damage. */
export async function rereadLogs(reader: Omit<Reader, "id">, history: History, jobs: JobRecord[]): Promise<void> {
  const outputs = only(history, "output");
  const due = (id: string): number | null => outputs.findLast((each) => each.id === id)?.whole ?? null;
  const ended = jobs.filter(({ id, state }) => /^job-\d+$/.test(id) && hasEnded(state));
  for (let done = 0; done < ended.length; done += READERS) {
    await Promise.all(
      ended.slice(done, done + READERS).map(({ id, job }) => readLog({ ...reader, id }, job, due(id), false)),
    );
  }
}

export async function jobRecords(client: Client): Promise<JobRecord[]> {
  const records: JobRecord[] = [];
  for await (const { id, name, state, node, attempt, exitCode, reason } of listJobs(client, { all: true })) {
    records.push({ id: `${name ?? ""}${/\.\d+$/.exec(id) ?? ""}`, job: id, state, node, attempt, exitCode, reason });
  }
  return records;
}
