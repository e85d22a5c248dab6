// The leader's one way to change a job: it stores the record, counts it, and orders what follows from it.
import { wire } from "../../proto/messages.ts";
import { newId } from "../../proto/names.ts";
import { Counters } from "./counters.ts";
import { isWaiting, type JobSet } from "./job-set.ts";
import type { Orders } from "./orders.ts";
import type { Parts } from "./parts.ts";
import { eventOf } from "./table.ts";
import { afterCancel } from "./transitions.ts";

export class Ledger {
  readonly counters = new Counters();
  private readonly idPrefix = newId().slice(0, 14);
  private attempts = 0;

  constructor(
    private readonly parts: Parts,
    private readonly orders: Orders,
  ) {}

  record(event: wire.JobEvent.$Properties): void {
    this.parts.journal.record([eventOf(event)]);
  }

  put(job: wire.StoredJob): void {
    const set = this.parts.state.jobs.setOf(job);
    const before = set.job(job.index);
    this.record({ job });
    this.counters.change(set, before, job);
    const isAnother = before.attemptId !== job.attemptId;
    if (isAnother || !job.open) this.orders.settle(before.attemptId);
    if (isAnother && before.ended) this.orders.send(before.node, { attempt: before.attemptId, forget: true });
    this.orders.pursue(job, isAnother);
  }

  /** Opens an attempt of the pending job whose turn it is, if the set has one. */
  place(set: JobSet, where: { state: string; node: string; store: string; ahead?: true }): wire.StoredJob | undefined {
    const index = set.nextPending();
    if (index === undefined) return undefined;
    const attempt = (set.jobs.get(index)?.attempt ?? 0) + 1;
    // Unique across terms and restored backups too, or a keeper would answer with another job's end.
    const attemptId = `${this.idPrefix}${(++this.attempts).toString(16).padStart(10, "0")}`;
    const job = new wire.StoredJob({
      set: set.id,
      index,
      attempt,
      attemptId,
      open: true,
      startedAt: Date.now(),
      ...where,
    });
    this.put(job);
    return job;
  }

  putRest(set: JobSet, fields: wire.StoredRest.$Properties): void {
    this.record({ rest: new wire.StoredRest({ ...set.rest, ...fields }) });
  }

  /** Cancels the jobs that have no record of their own, and returns how many they are. */
  cancelRest(set: JobSet, reason: string): number {
    const count = isWaiting(set.rest.state) ? set.unrecorded : 0;
    if (count === 0) return 0;
    this.putRest(set, { state: "cancelled", reason, endedAt: Date.now() });
    this.counters.end(set, "cancelled", count);
    return count;
  }

  /** Cancels at most `most` of the jobs with a record, and returns how many. */
  cancelWaiting(set: JobSet, reason: string, most: number): number {
    this.cancelRest(set, reason);
    let count = 0;
    for (const job of set.jobs.values()) {
      if (set.waiting === 0 || count === most) break;
      if (!isWaiting(job.state) || job.cancelledAt > 0) continue;
      this.put(afterCancel(job, reason, Date.now()));
      count++;
    }
    return count;
  }
}
