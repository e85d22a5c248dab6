// What follows from a change to a set of jobs: for those that depend on it, those who wait for it, mail and history.
import { now } from "../clock.ts";
import { BAD_ENDS, type JobSet } from "./job-set.ts";
import type { Ledger } from "./ledger.ts";
import type { Notices } from "./notices.ts";
import type { Orders } from "./orders.ts";
import type { Parts } from "./parts.ts";
import { hasSucceeded } from "./rows.ts";
import { countIn, find } from "./selection.ts";
import { Waiters } from "./waiters.ts";

const HISTORY_BYTES = 64 << 20;
// However full the history is, a job stays long enough for its submitter to read the result.
const LEAST_HISTORY_MS = 10_000;
// Sets and jobs. Each bound keeps one call to tens of milliseconds; the second is for each tick, and above any rate of ends.
const STEPS_AT_ONCE = 2000;
const DROPPED_AT_ONCE = 10_000;

export class Sequel {
  readonly waiters = new Waiters<JobSet>();
  private revocations = 0;
  /** From the steady clock, and from the wall clock as it stood at the start of the term, to that of `toldAt`. */
  private readonly offsets: { steady: number; wall: number };

  constructor(
    private readonly parts: Parts,
    private readonly ledger: Ledger,
    private readonly orders: Orders,
    private readonly notices: Notices,
  ) {
    const table = parts.state.jobs;
    let latest = 1;
    for (const { rest } of table.sets.values()) latest = Math.max(latest, rest.toldAt);
    this.offsets = { steady: latest - now(), wall: latest - Date.now() };
    // A snapshot lists sets by id.
    table.history = new Set([...table.history].sort((a, b) => this.overAt(a) - this.overAt(b)));
  }

  /** Older controllers stored no `toldAt`. */
  private overAt({ rest, endedAt }: JobSet): number {
    return rest.toldAt || endedAt + this.offsets.wall;
  }

  /**
   * The loop also meets the sets that it changes itself, so a chain of any length is followed without recursion.
   * Returns false if it has left some for the next call.
   */
  follow(): boolean {
    const { jobs: table, revoked, holders } = this.parts.state;
    if (revoked.size !== this.revocations) {
      this.revocations = revoked.size;
      for (const set of table.sets.values())
        if (!set.isOver && !holders.has(set.stored.userKey)) table.changedSets.add(set);
    }
    let steps = 0;
    for (const set of table.changedSets) {
      if (++steps > STEPS_AT_ONCE) return false;
      table.changedSets.delete(set);
      const doom = holders.has(set.stored.userKey) ? this.judge(set) : `its user ${set.stored.user} was revoked`;
      if (doom) steps += this.ledger.cancelWaiting(set, doom, STEPS_AT_ONCE);
      this.waiters.wake(set);
      if (set.isOver) this.notices.tell(set, now() + this.offsets.steady);
    }
    return true;
  }

  trimHistory(): void {
    const { history, historySize, changedSets } = this.parts.state.jobs;
    const { historyJobs, historyAgeMs } = this.parts.options;
    // Whoever depends on a set, or is to be told of it, comes first.
    if (changedSets.size > 0) return;
    let dropped = 0;
    for (const set of history) {
      if (dropped >= DROPPED_AT_ONCE) return;
      dropped += Math.max(1, set.jobs.size);
      const isFull = historySize.records > historyJobs || historySize.bytes > HISTORY_BYTES;
      const age = now() + this.offsets.steady - this.overAt(set);
      if (age < (isFull ? Math.min(LEAST_HISTORY_MS, historyAgeMs) : historyAgeMs)) return;
      this.ledger.record({ dropped: set.id });
      for (const { node, attemptId: attempt, ended } of set.jobs.values()) {
        this.orders.settle(attempt);
        if (ended) this.orders.send(node, { attempt, forget: true });
      }
    }
  }

  /** Makes the set ready if its dependencies have succeeded. Returns why it never will be, if one has not. */
  private judge(set: JobSet): string | undefined {
    if (set.rest.readyAt > 0 || set.isOver) return undefined;
    const needed = set.submission.after.flatMap((id) => find(this.parts.state.jobs, id) ?? []);
    for (const other of needed) {
      const end = BAD_ENDS.find((state) => countIn(other, state) > 0);
      if (end) return `its dependency ${other.id} ${end === "failed" ? end : `ended as ${end}`}`;
    }
    if (needed.every(hasSucceeded)) this.ledger.putRest(set, { readyAt: Date.now() });
    return undefined;
  }
}
