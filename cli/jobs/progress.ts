// Waiting for jobs, as `submit --wait` and `job wait` show it.
import { isatty } from "node:tty";
import type { Client } from "../../client/client.ts";
import { JOB_STATES, type Job, listJobs } from "../../client/jobs/records.ts";
import { type JobProgress, waitForJobs } from "../../client/jobs/wait.ts";
import { printable, toJson } from "../output/printable.ts";
import { Writer } from "../output/writer.ts";

const ERASE_LINE = "\r\x1b[K";
const MAX_FAILURES_SHOWN = 10;

/** Such as `2 running, 8 succeeded`. */
export function formatCounts(counts: Record<string, number>): string {
  return JOB_STATES.flatMap((state) => (counts[state] ? [`${counts[state]} ${state}`] : [])).join(", ");
}

function failureOf({ id, state, node, exitCode, signal, reason }: Job): string {
  const cause = reason ?? (signal ? `killed by ${signal}` : exitCode === null ? "" : `exit code ${exitCode}`);
  return printable(`ctl: job ${id}: ${state}${node ? ` on ${node}` : ""}${cause ? `: ${cause}` : ""}`);
}

async function* failureLines(client: Client, ids: string[], { counts }: JobProgress): AsyncGenerator<string> {
  let shown = 0;
  for await (const job of listJobs(client, { ids, states: ["failed", "timeout", "cancelled", "lost"] })) {
    if (shown++ === MAX_FAILURES_SHOWN) break;
    yield failureOf(job);
  }
  if (Object.values(counts).reduce((a, b) => a + b, 0) > 1) yield `ctl: in all: ${formatCounts(counts)}`;
}

/** Sets the exit status to the jobs'. With `json`, prints each job once all have ended. */
export async function awaitJobs(client: Client, ids: string[], json = false): Promise<void> {
  const writer = new Writer();
  const live = isatty(2) && process.env.TERM !== "dumb";
  const erase = live ? ERASE_LINE : "";
  const onProgress = ({ counts, reason }: JobProgress): void => {
    const line = printable(`${formatCounts(counts)}${reason ? ` (${reason})` : ""}`);
    void writer.write("stderr", erase + line.slice(0, (process.stderr.columns || 80) - 1));
  };
  const onOutage = (error: Error): void =>
    void writer.write("stderr", `${erase}ctl: ${error.message}; still waiting\n`);
  const progress = await waitForJobs(client, ids, { onOutage, onProgress: live ? onProgress : undefined });
  process.exitCode = progress.exitStatus;
  await writer.write("stderr", erase);
  if (json) for await (const job of listJobs(client, { ids })) await writer.write("stdout", `${toJson(job)}\n`);
  if (progress.exitStatus !== 0) {
    try {
      for await (const line of failureLines(client, ids, progress)) await writer.write("stderr", `${line}\n`);
    } catch {
      // The status is known, and must not give way to that of a failed listing.
      await writer.write("stderr", `ctl: ${formatCounts(progress.counts)}\n`);
    }
  }
  await writer.flush();
}
