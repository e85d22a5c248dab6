// Jobs as users see them.
import { wire } from "../../proto/messages.ts";
import { nameOf } from "../../proto/names.ts";
import { clip } from "../auditor.ts";
import { commandOf } from "../run-request.ts";
import type { State } from "../state.ts";
import { hasEnded, isAhead, isPlaced, type JobSet, STATES } from "./job-set.ts";
import { countIn, find, type Selection } from "./selection.ts";

const COMMAND_LENGTH = 200;
const REASON_LENGTH = 1000;
const INDICES_LENGTH = 200;
const NO_STATUS = 255;
const TIMEOUT_STATUS = 124;

export function shortCommand({ spec: { line, argv } }: JobSet): string {
  return clip(commandOf(new wire.Spec({ line, argv: argv.slice(0, COMMAND_LENGTH) })), COMMAND_LENGTH);
}

export function exitStatusOf({ state, ended }: wire.StoredJob): number {
  if (state === "timeout") return TIMEOUT_STATUS;
  if (state === "failed" || state === "cancelled") {
    return (ended?.signal ? 128 + ended.signal : ended?.exitCode) || NO_STATUS;
  }
  return state === "lost" ? NO_STATUS : 0;
}

/** Such as `1-3,7`. */
export function rangesOf(stretches: Iterable<[first: number, last: number]>): string {
  let text = "";
  for (const [first, last] of stretches) {
    text += `${text && ","}${first}${last > first ? `-${last}` : ""}`;
    if (text.length > INDICES_LENGTH) break;
  }
  return clip(text, INDICES_LENGTH);
}

export class Rows {
  /** `lineReason` tells why the planner left a set's ready jobs waiting. */
  constructor(
    private readonly state: State,
    private readonly lineReason: (set: JobSet) => string,
  ) {}

  of(set: JobSet, job: wire.StoredJob, command: string): wire.Job {
    const { state, ended, endedAt } = job;
    const { node, attempt, startedAt } = isAhead(job) ? { node: "", attempt: job.attempt - 1, startedAt: 0 } : job;
    return new wire.Job({
      id: set.nameOf(job.index),
      state,
      queue: set.demand.queue,
      user: set.stored.user,
      node: this.nodeName(node),
      attempt,
      ended,
      reason: clip(this.reasonOf(set, job), REASON_LENGTH),
      submittedAt: set.stored.submittedAt,
      startedAt,
      endedAt,
      name: set.submission.name,
      command,
      priority: set.demand.priority,
      count: 1,
    });
  }

  /** A whole array takes after one of its jobs: one that has not ended, or else the worst. */
  summary({ set, index }: Selection, command: string): wire.Job {
    if (index !== undefined) return this.of(set, set.job(index), command);
    const state = STATES.find((each) => set.count(each) > 0);
    let typical = set.job(-1);
    let startedAt = 0;
    for (const job of set.jobs.values()) {
      if (job.state === state && (typical.index < 0 || exitStatusOf(job) > exitStatusOf(typical))) typical = job;
      if (job.startedAt > 0) startedAt = Math.min(startedAt || job.startedAt, job.startedAt);
    }
    return new wire.Job({
      ...this.of(set, typical, command),
      id: `${set.id}`,
      node: "",
      ended: set.isOver ? typical.ended : null,
      startedAt,
      endedAt: set.isOver ? set.endedAt : 0,
      count: set.indices.length,
      indices: rangesOf(set.indices.stretches()),
    });
  }

  reasonOf(set: JobSet, job: wire.StoredJob): string {
    if (job.cancelledAt > 0 && !hasEnded(job.state)) return `being ended: ${job.reason}`;
    if (isPlaced(job.state)) return job.userStop || job.queueStop;
    if (job.state === "held") return job.reason || "held until `ctl job release`";
    if (job.state !== "pending") return job.reason;
    if (job.ahead) return `next in line on ${this.nodeName(job.node)}`;
    return [job.reason, set.rest.readyAt > 0 ? this.lineReason(set) : this.awaited(set)].filter(Boolean).join("; ");
  }

  private nodeName(token: string): string {
    return this.state.nodes.get(token)?.name ?? nameOf(token);
  }

  private awaited(set: JobSet): string {
    const ids = set.submission.after.filter((id) => !hasSucceeded(find(this.state.jobs, id)));
    return `waiting for job ${ids.join(", ")} to succeed`;
  }
}

/** One that has left the history has: had it failed, those that depend on it would have been cancelled then. */
export function hasSucceeded(found: Selection | undefined): boolean {
  return !found || countIn(found, "succeeded") === (found.index === undefined ? found.set.indices.length : 1);
}
