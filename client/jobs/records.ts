// What the controller knows of jobs.
import { verbs } from "../../proto/api.ts";
import { CtlError } from "../../proto/errors.ts";
import { wire } from "../../proto/messages.ts";
import { outcomeOf } from "../bus/outcome.ts";
import type { Client } from "../client.ts";

export const JOB_STATES = [
  "pending",
  "held",
  "running",
  "suspended",
  "succeeded",
  "failed",
  "timeout",
  "cancelled",
  "lost",
] as const;

export type JobState = (typeof JOB_STATES)[number];

/** Times are ISO 8601 in UTC, and null until they have come. */
export interface Job {
  /** `12`, or `12.3` for an element of an array. */
  id: string;
  state: JobState;
  queue: string;
  user: string;
  /** Of the latest attempt. */
  node: string | null;
  /** From 1; 0 before the first. */
  attempt: number;
  exitCode: number | null;
  signal: string | null;
  /** Why it waits, is suspended, or ended as it did. */
  reason: string | null;
  submittedAt: string | null;
  startedAt: string | null;
  endedAt: string | null;
  name: string | null;
  /** Cut short. Null for those who are neither its owner nor an admin. */
  command: string | null;
  priority: number;
  /** How many jobs this stands for. Above 1, `id` is an array's, and `indices` says which of its elements. */
  count: number;
  indices: string | null;
}

export interface JobFilter {
  /** These jobs, ended or not. An unknown one is an error. */
  ids?: string[];
  /** Ended jobs too. */
  all?: boolean;
  user?: string;
  queue?: string;
  states?: JobState[];
  /** A node set. */
  nodes?: string;
  /** One row for the elements of an array that have never been placed. */
  fold?: boolean;
}

export function hasEnded(state: string): boolean {
  return !["pending", "held", "running", "suspended"].includes(state);
}

export function jobOf(fields: wire.Job.$Properties | null | undefined): Job {
  const job = new wire.Job(fields ?? {});
  const state = JOB_STATES.find((known) => known === job.state);
  if (!state) throw new CtlError(`job ${job.id} is in the state ${JSON.stringify(job.state)}: upgrade ctl to read it`);
  const outcome = job.ended ? outcomeOf(new wire.Ended(job.ended)) : undefined;
  const time = (ms: number): string | null => (ms > 0 ? new Date(ms).toISOString() : null);
  return {
    id: job.id,
    state,
    queue: job.queue,
    user: job.user,
    node: job.node || null,
    attempt: job.attempt,
    exitCode: outcome?.exitCode ?? null,
    signal: outcome?.signal ?? null,
    reason: job.reason || job.ended?.error || null,
    submittedAt: time(job.submittedAt),
    startedAt: time(job.startedAt),
    endedAt: time(job.endedAt),
    name: job.name || null,
    command: job.command || null,
    priority: job.priority,
    count: job.count || 1,
    indices: job.indices || null,
  };
}

/** By id, then by index. Each page is fetched when the one before has been read. Notices tell of unknown names. */
export async function* listJobs(
  client: Client,
  filter: JobFilter = {},
  onNotices?: (notices: string[]) => Promise<void>,
): AsyncGenerator<Job> {
  let cursor = "";
  do {
    const page = await client.ask(verbs.jobList, new wire.JobQuery({ ...filter, cursor }));
    if (page.notices.length > 0) await onNotices?.(page.notices);
    for (const job of page.jobs) yield jobOf(job);
    cursor = page.next;
  } while (cursor);
}

export interface JobDetail {
  /** For a whole array, its sum: running or pending while any element is, and then its worst end. */
  job: Job;
  /** Jobs by state. */
  counts: Record<string, number>;
  /** The rest is for the owner and admins only. */
  submission: wire.Submission | undefined;
  /** The end of the latest attempt's output, once it has ended. */
  tail: Uint8Array;
  /** Names the latest attempt's log on its node. */
  log: wire.JobLog | undefined;
  /** The file on the node that has the output, if the job named one. */
  output: string | null;
}

export async function showJob(client: Client, id: string): Promise<JobDetail> {
  const { job, counts, submission, tail, log, output } = await client.ask(verbs.jobShow, { id });
  return {
    job: jobOf(job),
    counts,
    submission: submission ? new wire.Submission(submission) : undefined,
    tail: Uint8Array.from(tail),
    log: log ? new wire.JobLog(log) : undefined,
    output: output || null,
  };
}
