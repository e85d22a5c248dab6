// What follows from a change to a set of jobs: for those that depend on it, those who wait for it, mail and history.
import type { wire } from "../../proto/messages.ts";
import { settingsOn } from "../schedule/settings.ts";
import { BAD_ENDS, type JobSet } from "./job-set.ts";
import type { Ledger } from "./ledger.ts";
import type { JobNotice } from "./notice.ts";
import type { Orders } from "./orders.ts";
import type { Parts } from "./parts.ts";
import type { Queues } from "./queues.ts";
import { hasSucceeded, type Rows, shortCommand } from "./rows.ts";
import { countIn, countsOf, find } from "./selection.ts";
import { Waiters } from "./waiters.ts";

const HISTORY_BYTES = 64 << 20;
// However full the history is, a job stays long enough for its submitter to read the result.
const LEAST_HISTORY_MS = 10_000;
const NOTHING = new Uint8Array();

export class Sequel {
  readonly waiters = new Waiters<JobSet>();
  /** For the sets that are over: the result that mail has told, or that an earlier leader had to tell. */
  private readonly told = new WeakMap<JobSet, string>();
  private revocations = 0;

  constructor(
    private readonly parts: Parts,
    private readonly queues: Queues,
    private readonly ledger: Ledger,
    private readonly orders: Orders,
    private readonly rows: Rows,
  ) {
    const table = parts.state.jobs;
    // A snapshot lists sets by id.
    table.history = new Set([...table.history].sort((a, b) => a.endedAt - b.endedAt));
    for (const set of table.history) this.told.set(set, resultOf(set));
  }

  /** The loop also meets the sets that it changes itself, so a chain of any length is followed without recursion. */
  follow(): void {
    const { jobs: table, revoked, holders } = this.parts.state;
    if (revoked.size !== this.revocations) {
      this.revocations = revoked.size;
      for (const set of table.sets.values()) if (!holders.has(set.stored.userKey)) table.changedSets.add(set);
    }
    for (const set of table.changedSets) {
      table.changedSets.delete(set);
      if (!holders.has(set.stored.userKey)) this.ledger.cancelWaiting(set, `its user ${set.stored.user} was revoked`);
      this.judge(set);
      for (const dependant of table.dependants.get(set.id) ?? []) this.judge(dependant);
      this.waiters.wake(set);
      if (set.isOver) this.tell(set);
    }
  }

  trimHistory(): void {
    const { history, historySize } = this.parts.state.jobs;
    const { historyJobs, historyAgeMs } = this.parts.options;
    for (const set of history) {
      const isFull = historySize.records > historyJobs || historySize.bytes > HISTORY_BYTES;
      if (Date.now() - set.endedAt < (isFull ? Math.min(LEAST_HISTORY_MS, historyAgeMs) : historyAgeMs)) return;
      this.ledger.record({ dropped: set.id });
      for (const { node, attemptId: attempt, ended } of set.jobs.values()) {
        this.orders.settle(attempt);
        if (ended) this.orders.send(node, { attempt, forget: true });
      }
    }
  }

  private judge(set: JobSet): void {
    if (set.rest.readyAt > 0 || set.isOver) return;
    const needed = set.submission.after.flatMap((id) => find(this.parts.state.jobs, id) ?? []);
    for (const other of needed) {
      const end = BAD_ENDS.find((state) => countIn(other, state) > 0);
      if (!end) continue;
      this.ledger.cancelWaiting(set, `its dependency ${other.id} ${end === "failed" ? end : `ended as ${end}`}`);
      return;
    }
    if (needed.every(hasSucceeded)) this.ledger.putRest(set, { readyAt: Date.now() });
  }

  private tell(set: JobSet): void {
    const result = resultOf(set);
    if (this.told.get(set) === result) return;
    this.told.set(set, result);
    const job = set.isArray ? undefined : set.job(0);
    const { mail, supervisor } = settingsOn(this.queues.ofJob(set.demand.queue), job?.node ?? "");
    const own = set.submission.mail;
    const others = [...new Set([mail ?? [], supervisor ?? []].flat())].filter((each) => !own.includes(each));
    if (own.length > 0) this.send(this.noticeOf(set, job, job?.tail ?? NOTHING), own);
    if (others.length > 0) this.send(this.noticeOf(set, job, NOTHING), others);
  }

  private send(notice: JobNotice, recipients: string[]): void {
    this.parts.inBackground(async () => {
      await this.parts.journal.settled();
      await this.parts.notify(notice, recipients);
    });
  }

  private noticeOf(set: JobSet, job: wire.StoredJob | undefined, tail: Uint8Array): JobNotice {
    const selection = { id: `${set.id}`, set, index: job?.index };
    const row = this.rows.summary(selection, shortCommand(set));
    const { id, name, user, queue, command, state, reason, node, attempt, submittedAt, startedAt, endedAt } = row;
    const signal = row.ended?.signal || undefined;
    return {
      ...{ id, name, user, queue, command, state, reason, node, attempt, submittedAt, startedAt, endedAt, signal },
      exitCode: signal ? undefined : row.ended?.exitCode,
      counts: countsOf([selection]),
      tail,
    };
  }
}

const resultOf = (set: JobSet): string => BAD_ENDS.map((state) => set.count(state)).join();
