// A job's output, read from the node that ran it.

import { setTimeout as delay } from "node:timers/promises";
import { CtlError, DeniedError, isOutage, UsageError } from "../../proto/errors.ts";
import type { wire } from "../../proto/messages.ts";
import type { Client } from "../client.ts";
import type { ActiveRun } from "../run.ts";
import { LogPieces } from "./log-pieces.ts";
import { type Persistence, persist } from "./persist.ts";
import { hasEnded, type JobDetail, showJob } from "./records.ts";
import { progressOf } from "./wait.ts";

export type LogEvent =
  | { type: "output"; stream: "stdout" | "stderr"; data: Uint8Array }
  /** This much of the output is no longer kept. */
  | { type: "gap"; bytes: number }
  /** No attempt is under way yet. */
  | { type: "waiting"; reason: string }
  /** What follows is from a later attempt. */
  | { type: "attempt"; attempt: number; node: string }
  /** The node cannot be read for now. The output goes on where it broke off. */
  | { type: "interrupted"; node: string; cause: string }
  /** The node cannot be read, and this is the end of the output as the controller kept it, both streams in one. */
  | { type: "tail"; node: string; cause: string; data: Uint8Array };

export interface LogOptions extends Pick<Persistence, "onOutage"> {
  /** Wait for the job to start, and go on until it has ended, through its retries. */
  follow?: boolean;
}

interface Reading {
  attempt: string;
  file?: string;
  offset: number;
  complete: boolean;
  /** Since when the node has not been readable. */
  failingSince?: number;
}

const CUT_SHORT = "the node lost its record of the job's end, as in a power cut, so the log may stop short";
const RETRY_MS = 500;
const PATIENCE_MS = 1000;
// How long a follower gives the agent of an ended job to come back, before it makes do with the kept tail.
const RESTART_MS = 10_000;

function open(client: Client, detail: JobDetail, { attempt, offset }: Reading, follow: boolean): Promise<ActiveRun> {
  const { job, output, submission } = detail;
  const reach = { via: "bus", user: submission?.spec?.account || undefined } as const;
  const node = job.node ?? "";
  if (!output) return client.run(node, "job-log", { ...reach, jobLog: { job: job.id, attempt, offset, follow } });
  return client.run(node, ["tail", "-c", `+${offset + 1}`, "--", output], {
    ...reach,
    cwd: submission?.spec?.cwd ?? "",
  });
}

function* eventsOf(pieces: Iterable<wire.LogPiece>): Iterable<LogEvent & { type: "output" | "gap" }> {
  for (const { gap, output } of pieces) {
    if (gap > 0) yield { type: "gap", bytes: gap };
    if (output) yield { type: "output", stream: output.fd === 2 ? "stderr" : "stdout", data: output.data };
  }
}

/** What to tell a person of a gap. */
export const gapNotice = (id: string, bytes: number): string => `job ${id} wrote ${bytes} more bytes, no longer kept`;

/** Yields the output from `reading.offset` on. Returns why it broke off, if it did. */
async function* read(
  client: Client,
  detail: JobDetail,
  reading: Reading,
  follow: boolean,
): AsyncGenerator<LogEvent, string | undefined> {
  let complaint = "";
  let isUnfinished = false;
  const pieces = new LogPieces();
  try {
    for await (const event of await open(client, detail, reading, follow)) {
      if (event.type === "output" && event.stream === "stderr") {
        complaint += Buffer.from(event.data).toString();
      } else if (event.type === "output") {
        reading.failingSince = undefined;
        const plain = { type: "output", stream: "stdout", data: event.data } as const;
        const taken = detail.output ? [] : [...pieces.push(event.data)];
        isUnfinished ||= taken.some((piece) => piece.isUnfinished);
        for (const each of detail.output ? [plain] : eventsOf(taken)) {
          reading.offset += each.type === "gap" ? each.bytes : each.data.length;
          yield each;
        }
      } else if (event.type === "ended") {
        const { status, error } = event.result;
        // The controller also refuses an attempt that has just been superseded.
        const movedOn = status === "denied" && (await showJob(client, detail.job.id)).log?.attempt !== reading.attempt;
        if (status === "denied" && !movedOn)
          throw new DeniedError(error ?? `you may not read the log of job ${detail.job.id}`);
        // The node reported an end once, so a power cut has taken that record, and perhaps output with it.
        const latest = isUnfinished && (await showJob(client, detail.job.id));
        if (latest && latest.log?.attempt === reading.attempt && latest.job.exitCode !== null && latest.tail.length > 0)
          return CUT_SHORT;
        return status === "ok" ? undefined : complaint.trim() || error || status;
      }
    }
  } catch (error) {
    if (isOutage(error)) return error.message;
    throw error;
  }
  return "the node did not answer";
}

function checkReadable({ job, submission }: JobDetail): void {
  if (!submission) throw new DeniedError(`job ${job.id} is ${job.user}'s: only its owner and admins read its output`);
  const first = submission.array[0];
  if (first && !job.id.includes(".")) {
    throw new UsageError(`job ${job.id} is an array: name one element, such as ${job.id}.${first.first ?? 0}`);
  }
}

function keptTail({ job, tail }: JobDetail, cause: string): LogEvent {
  const node = job.node ?? "";
  if (tail.length > 0) return { type: "tail", node, cause, data: tail };
  throw new CtlError(`cannot read the output of job ${job.id} on ${node}: ${cause}`);
}

async function* readOnce(client: Client, id: string): AsyncGenerator<LogEvent> {
  const detail = await showJob(client, id);
  checkReadable(detail);
  const { job, log } = detail;
  if (!log) return yield { type: "waiting", reason: job.reason ?? job.state };
  const cause = yield* read(client, detail, { attempt: log.attempt, offset: 0, complete: false }, false);
  if (cause) yield keptTail(detail, cause);
}

async function* followAttempts(client: Client, id: string, options: LogOptions): AsyncGenerator<LogEvent> {
  let reading: Reading | undefined;
  let toldOfWait = false;
  for (;;) {
    const detail = await persist(client, () => showJob(client, id), options);
    checkReadable(detail);
    const { job, log, output } = detail;
    const node = job.node ?? "";
    const ended = hasEnded(job.state);
    const waits = job.state === "pending" || job.state === "held";
    if (log && log.attempt !== reading?.attempt) {
      if (job.attempt > 1) yield { type: "attempt", attempt: job.attempt, node };
      // Attempts append to an output file, so one that they share is read on from where it was.
      const file = output ? `${node}:${output}` : undefined;
      const offset: number = file && reading?.file === file ? reading.offset : 0;
      reading = { attempt: log.attempt, file, offset, complete: false };
    }
    if (log && reading && !reading.complete) {
      const cause = yield* read(client, detail, reading, true);
      // A file has no end of its own: it is whole if it was read after the job's.
      reading.complete = !cause && (!output || ended || waits);
      if (cause) {
        // The first read can overtake the start of the attempt, which is not worth a word.
        if (reading.failingSince === undefined && reading.offset > 0 && cause !== CUT_SHORT)
          yield { type: "interrupted", node, cause };
        reading.failingSince ??= performance.now();
        const givenUp =
          cause === CUT_SHORT || reading.offset === 0 || performance.now() - reading.failingSince > RESTART_MS;
        if (ended && givenUp) return yield keptTail(detail, cause);
        await delay(RETRY_MS);
        continue;
      }
    }
    if (ended) return log ? undefined : yield { type: "waiting", reason: job.reason ?? job.state };
    if (waits && !log && !toldOfWait) yield { type: "waiting", reason: job.reason ?? job.state };
    toldOfWait = true;
    // After a whole log, the next attempt may begin at any moment, and only another look shows it.
    const patienceMs = reading?.complete && !waits ? RETRY_MS / 5 : PATIENCE_MS;
    await progressOf(client, [id], patienceMs, { ...options, untilStarted: waits });
  }
}

/** The latest attempt's output. `id` is one job, or one element of an array. */
export function readJobLog(client: Client, id: string, options: LogOptions = {}): AsyncGenerator<LogEvent> {
  return options.follow ? followAttempts(client, id, options) : readOnce(client, id);
}
