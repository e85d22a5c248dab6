// What becomes of a job when its node tells of its attempt, or stays away. Pure: each function returns the next record.
import { wire } from "../../proto/messages.ts";
import { hasEnded, isAhead, isPlaced, type JobSet } from "./job-set.ts";

const { EXITED, TIMED_OUT } = wire.Ended.How;
const { RUNNING, SUSPENDED, ENDED, LOST, DECLINED } = wire.AttemptNews.State;

/** How long a node keeps an attempt's record and log. */
export const KEEP_MS = 7 * 24 * 3600_000;
const TAIL_BYTES = 2048;
// A large array's tails would fill the controller's memory, so past this weight they are cut shorter.
const HEAVY_SET_BYTES = 4 << 20;
const SHORT_TAIL_BYTES = 128;
const ERROR_LENGTH = 500;

export const amend = (job: wire.StoredJob, fields: wire.StoredJob.$Properties): wire.StoredJob =>
  new wire.StoredJob({ ...job, ...fields });

/** If this store does not hold the attempt, that proves that it never started. */
export function isProofIn(store: string, job: wire.StoredJob, time: number): boolean {
  return !job.confirmed && store === job.store && time - job.startedAt < KEEP_MS / 2;
}

/** The attempt is over, or given up: the job ends in `state`, unless it was cancelled first or may be tried again. */
function conclude(set: JobSet, job: wire.StoredJob, state: string, reason: string, endedAt: number): wire.StoredJob {
  if (job.cancelledAt > 0 && (endedAt >= job.cancelledAt || job.attempt <= set.submission.retry)) {
    const hadSucceeded = state === "succeeded" && endedAt < job.cancelledAt;
    if (!hadSucceeded) return amend(job, { state: "cancelled", endedAt });
  }
  if (state === "succeeded" || job.attempt > set.submission.retry) return amend(job, { state, reason, endedAt });
  const cause = `attempt ${job.attempt} ended as ${state}${reason && ` (${reason})`}`;
  return amend(job, { state: job.state === "held" ? "held" : "pending", reason: cause, endedAt: 0, ahead: false });
}

/** The attempt stays open, so that the record is put right if the node returns. */
export function afterAbsence(set: JobSet, job: wire.StoredJob, reason: string, time: number): wire.StoredJob {
  return conclude(
    set,
    job,
    "lost",
    job.ahead ? `${reason}; it was next in line there, and may have started` : reason,
    time,
  );
}

/** The attempt surely never started, so it does not count. */
export function afterDecline(job: wire.StoredJob, time: number, cause = ""): wire.StoredJob {
  const { set, index, cancelledAt, reason, state, endedAt } = job;
  const unplaced = new wire.StoredJob({ set, index, attempt: job.attempt - 1, cancelledAt });
  if (cancelledAt > 0) return amend(unplaced, { state: "cancelled", reason, endedAt: endedAt || time });
  // Those who waited for it have been told, and its environment may be gone.
  if (hasEnded(state) && !job.ahead)
    return amend(job, { open: false, reason: "its node stayed away, and it never started" });
  const refusal = cause && `${job.node} could not take it (${cause.slice(0, ERROR_LENGTH)})`;
  return amend(unplaced, state === "held" ? { state, reason } : { state: "pending", reason: refusal });
}

function afterEnd(set: JobSet, job: wire.StoredJob, news: wire.AttemptNews, time: number): wire.StoredJob {
  const { how, exitCode, signal, error, durationMs } = news.ended ?? new wire.Ended();
  const ended = new wire.Ended({ how, exitCode, signal, durationMs, error: error.slice(0, ERROR_LENGTH) });
  const state = how === TIMED_OUT ? "timeout" : how === EXITED && exitCode === 0 ? "succeeded" : "failed";
  const reason = how === TIMED_OUT ? `it reached its time limit of ${set.spec.timeoutMs / 1000} s` : ended.error;
  const kept = set.bytes > HEAVY_SET_BYTES ? SHORT_TAIL_BYTES : TAIL_BYTES;
  const tail = news.tail.length > kept ? news.tail.subarray(-kept) : news.tail;
  const endedAt = Math.max(job.startedAt, Math.round(time - Math.max(news.ageMs || 0, 0)));
  const startedAt = job.ahead
    ? Math.max(job.startedAt, Math.round(endedAt - Math.max(durationMs || 0, 0)))
    : job.startedAt;
  const closed = amend(job, { open: false, confirmed: true, ahead: false, startedAt, ended, tail });
  return conclude(set, closed, state, reason, endedAt);
}

/** `job` is open, and `store` is the one that the news comes from. Returns `job` itself if nothing changes. */
export function afterNews(
  set: JobSet,
  job: wire.StoredJob,
  news: wire.AttemptNews,
  store: string,
  time: number,
): wire.StoredJob {
  const lose = (reason: string): wire.StoredJob => conclude(set, amend(job, { open: false }), "lost", reason, time);
  switch (news.state) {
    case RUNNING:
    case SUSPENDED: {
      const state = news.state === RUNNING ? "running" : "suspended";
      if (job.state === "cancelled" || (job.confirmed && job.state === state)) return job;
      const reason = isPlaced(job.state) || job.cancelledAt > 0 ? job.reason : "";
      const startedAt = isAhead(job) ? time : job.startedAt;
      return amend(job, { state, confirmed: true, ahead: false, startedAt, endedAt: 0, reason });
    }
    case ENDED:
      return afterEnd(set, job, news, time);
    case LOST:
      return lose("its node rebooted, or the keeper that held it died");
    case DECLINED:
      // The record of a keeper that could not start it outweighs the news that it was handed a slot.
      if (news.ended?.how === wire.Ended.How.DECLINED || isProofIn(store, job, time))
        return afterDecline(job, time, news.ended?.error ?? "");
      return lose("its node has no record of it: the node rebooted, or lost its state folder");
    default:
      return job;
  }
}

export function afterCancel(job: wire.StoredJob, reason: string, time: number): wire.StoredJob {
  const ending = isPlaced(job.state) || isAhead(job) ? {} : { state: "cancelled", endedAt: job.endedAt || time };
  return amend(job, { cancelledAt: time, reason, ...ending });
}
