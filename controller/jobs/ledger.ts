// The leader's one way to change a job: it stores the record, counts it, and orders what follows from it.
import { wire } from "../../proto/messages.ts";
import { Counters } from "./counters.ts";
import { isWaiting, type JobSet } from "./job-set.ts";
import type { Orders } from "./orders.ts";
import type { Parts } from "./parts.ts";
import { eventOf } from "./table.ts";
import { afterCancel } from "./transitions.ts";

export class Ledger {
  readonly counters = new Counters();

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

  cancelWaiting(set: JobSet, reason: string): void {
    this.cancelRest(set, reason);
    if (set.waiting === 0) return;
    for (const job of set.jobs.values()) if (isWaiting(job.state)) this.put(afterCancel(job, reason, Date.now()));
  }
}
