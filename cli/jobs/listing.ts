// `job ls` and `job show`.

import type { Client } from "../../client/client.ts";
import { type Job, type JobDetail, type JobFilter, listJobs, showJob } from "../../client/jobs/records.ts";
import { quoteIfNeeded } from "../../proto/quoting.ts";
import { printable, toJson } from "../output/printable.ts";
import { type Column, formatTable } from "../output/table.ts";
import { formatSize, localTime } from "../output/units.ts";
import { print, Writer } from "../output/writer.ts";
import { printNotices } from "./notices.ts";
import { formatCounts } from "./progress.ts";

const COMMAND_WIDTH = 36;
const ROWS_AT_ONCE = 5000;

function clockOf(ms: number): string {
  const seconds = Math.max(0, Math.round(ms / 1000));
  const pair = (value: number): string => String(Math.floor(value) % 60).padStart(2, "0");
  return `${Math.floor(seconds / 3600)}:${pair(seconds / 60)}:${pair(seconds)}`;
}

function runTimeOf({ state, startedAt, endedAt }: Job): string | null {
  if (!startedAt || state === "pending" || state === "held") return null;
  return clockOf((endedAt ? Date.parse(endedAt) : Date.now()) - Date.parse(startedAt));
}

function titleOf({ name, command }: Job): string {
  const letters = [...(name ?? command ?? "")];
  return letters.length > COMMAND_WIDTH ? `${letters.slice(0, COMMAND_WIDTH - 3).join("")}...` : letters.join("");
}

const COLUMNS: Column<Job>[] = [
  { title: "ID", cell: ({ id, indices, count }) => (count > 1 ? `${id}.[${indices}]` : id) },
  { title: "STATE", cell: (job) => job.state },
  { title: "QUEUE", cell: (job) => job.queue },
  { title: "USER", cell: (job) => job.user },
  { title: "NODE", cell: (job) => job.node },
  { title: "TIME", cell: runTimeOf, align: "right" },
  { title: "EXIT", cell: (job) => job.signal ?? job.exitCode, align: "right" },
  { title: "NAME", cell: titleOf },
  { title: "REASON", cell: (job) => job.reason },
];

/** Prints a table in parts. A row of each width seen so far is laid out with each part, so no column narrows. */
function tableOn(writer: Writer): (rows: Job[]) => Promise<void> {
  let samples: Job[] | undefined;
  return async (rows) => {
    const all = [...(samples ?? []), ...rows];
    const lines = (await formatTable(COLUMNS, all)).slice(samples ? samples.length + 1 : 0);
    for (const line of lines) await writer.write("stdout", `${line}\n`);
    samples = COLUMNS.flatMap(({ cell }) => {
      const byWidth = new Map(all.map((row) => [String(cell(row) ?? "").length, row]));
      return [...byWidth.values()];
    });
  };
}

export async function printJobs(client: Client, filter: JobFilter, json = false): Promise<void> {
  const writer = new Writer();
  const printPart = tableOn(writer);
  const rows: Job[] = [];
  for await (const job of listJobs(client, { ...filter, fold: !json }, printNotices)) {
    if (writer.closed) break;
    if (json) await writer.write("stdout", `${toJson(job)}\n`);
    else if (rows.push(job) === ROWS_AT_ONCE) await printPart(rows.splice(0));
  }
  if (!json) await printPart(rows);
  await writer.flush();
}

function requestOf({ submission, output }: JobDetail) {
  if (!submission) return undefined;
  const { spec, demand, retry, after, mail } = submission;
  return {
    line: spec?.line || null,
    argv: spec?.argv?.length ? spec.argv : null,
    account: spec?.account || null,
    cwd: spec?.cwd || null,
    timeoutMs: spec?.timeoutMs || null,
    targets: demand?.targets || null,
    needs: demand?.needs ?? {},
    exclusive: demand?.exclusive ?? false,
    prefer: demand?.prefer || null,
    retry,
    after,
    mail,
    output: output ?? (submission.output || null),
    env: spec?.env ?? [],
  };
}

function fieldsOf(detail: JobDetail): Record<string, string | number | null | undefined | false> {
  const { job, counts } = detail;
  const request = requestOf(detail);
  const needs = Object.entries(request?.needs ?? {}).map(
    ([name, n]) => `${name}=${name === "memory" ? formatSize(n) : n}`,
  );
  return {
    Job: job.id,
    Name: job.name,
    State: job.state,
    Reason: job.reason,
    Elements: job.count > 1 && formatCounts(counts),
    Exit: job.signal ?? job.exitCode,
    Command: request?.line ?? request?.argv?.map(quoteIfNeeded).join(" ") ?? job.command,
    Queue: job.queue,
    User: job.user,
    Account: request?.account,
    Folder: request?.cwd,
    Targets: request?.targets,
    Prefers: request?.prefer,
    Needs: [...needs, ...(request?.exclusive ? ["a node to itself"] : [])].join(", "),
    Priority: job.priority || null,
    After: request?.after.join(", "),
    Node: job.node,
    Attempt: job.attempt > 0 && `${job.attempt}${request ? ` of ${request.retry + 1}` : ""}`,
    Submitted: job.submittedAt && localTime(job.submittedAt),
    Started: job.startedAt && localTime(job.startedAt),
    Ended: job.endedAt && localTime(job.endedAt),
    Time: runTimeOf(job),
    Limit: request?.timeoutMs && clockOf(request.timeoutMs),
    Output: request?.output,
    Mail: request?.mail.join(", "),
  };
}

export async function printJob(client: Client, id: string, json = false): Promise<void> {
  const detail = await showJob(client, id);
  if (json) return print("stdout", `${toJson({ ...detail.job, counts: detail.counts, ...requestOf(detail) })}\n`);
  const fields = Object.entries(fieldsOf(detail)).filter(([, value]) => value || value === 0);
  await print(
    "stdout",
    fields.map(([name, value]) => `${`${name}:`.padEnd(11)}${printable(String(value))}\n`).join(""),
  );
}
