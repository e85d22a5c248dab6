import { setTimeout as delay } from "node:timers/promises";
import { changeJobs } from "../../client/jobs/change.ts";
import { persist } from "../../client/jobs/persist.ts";
import { showJob } from "../../client/jobs/records.ts";
import { submitJob } from "../../client/jobs/submit.ts";
import { OPEN_QUEUE } from "./load-job.ts";
import { type Task, witnessed } from "./task.ts";

/** Submits a job for one node, best one whose keeper is frozen, and cancels it. */
export async function cancel(task: Task): Promise<boolean> {
  const { id, client, ledger, dice, frozen } = task;
  const node = dice.pick(frozen.size > 0 ? [...frozen] : task.nodes);
  ledger.note({ type: "asked", id, work: "cancel", nodes: [node], retry: 0 });
  const options = { name: id, queue: OPEN_QUEUE, targets: node };
  const { id: job } = await submitJob(client, witnessed(task, "sleep 1", "0"), options);
  ledger.note({ type: "acknowledged", id, job });
  await delay(dice.pick([0, 300, 1000]));
  // If the submission was lost, its number may be another job's by now.
  const record = await persist(
    client,
    async () => {
      if ((await showJob(client, job)).job.name !== id) return undefined;
      await changeJobs(client, [job], "cancel");
      return (await showJob(client, job)).job;
    },
    {},
  );
  if (!record) return false;
  ledger.note({ type: "cancelled", id, placed: record.attempt > 0 });
  if (record.attempt === 0 || !frozen.has(node)) return true;
  for await (const event of await client.run(node, ["true"], { via: "bus" })) {
    if (event.type === "ended" && event.result.status === "ok") ledger.note({ type: "heard", id, node });
  }
  return true;
}
