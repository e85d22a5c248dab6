// Tells of the sets that are over. A notice is stored until it is delivered, so the next leader sends what is left.
import { wire } from "../../proto/messages.ts";
import { newId } from "../../proto/names.ts";
import { settingsOn } from "../schedule/settings.ts";
import { BAD_ENDS, type JobSet } from "./job-set.ts";
import type { Parts } from "./parts.ts";
import type { Queues } from "./queues.ts";
import { type Rows, shortCommand } from "./rows.ts";
import { countsOf } from "./selection.ts";
import { eventOf } from "./table.ts";

export class Notices {
  constructor(
    private readonly parts: Parts,
    private readonly queues: Queues,
    private readonly rows: Rows,
  ) {
    // Only once the term's first append is in line, since that is what proves the lead.
    const left = [...parts.state.jobs.notices.values()];
    setImmediate(() => {
      for (const notice of left) this.deliver(notice);
    });
  }

  /** Does nothing if this result has been told. */
  tell(set: JobSet, toldAt: number): void {
    const told = BAD_ENDS.map((state) => set.count(state)).join();
    if (set.rest.told === told) return;
    const job = set.isArray ? undefined : set.job(0);
    const { mail, supervisor } = settingsOn(this.queues.ofJob(set.demand.queue), job?.node ?? "");
    const own = set.submission.mail;
    const due = [...new Set([own, mail ?? [], supervisor ?? []].flat())].map((to) => {
      const notice = Object.assign(this.noticeOf(set, job), job && own.includes(to) && { tail: job.tail });
      return new wire.StoredNotice({ id: newId(), to, job: notice });
    });
    const rest = new wire.StoredRest({ ...set.rest, told, toldAt });
    this.parts.journal.record([eventOf({ rest }), ...due.map((noticeDue) => eventOf({ noticeDue }))]);
    for (const notice of due) this.deliver(notice);
  }

  private deliver({ id, to, job }: wire.StoredNotice): void {
    const { journal, notify, signal } = this.parts;
    this.parts.inBackground(async () => {
      await journal.settled();
      if (job) await notify(job, [to], signal);
      if (!signal.aborted) journal.record([eventOf({ noticeDone: id })]);
    });
  }

  private noticeOf(set: JobSet, job: wire.StoredJob | undefined): wire.JobNotice {
    const selection = { id: `${set.id}`, set, index: job?.index };
    const row = this.rows.summary(selection, shortCommand(set));
    const { id, name, user, queue, command, state, reason, node, attempt, submittedAt, startedAt, endedAt } = row;
    const signal = row.ended?.signal;
    return new wire.JobNotice({
      ...{ id, name, user, queue, command, state, reason, node, attempt, submittedAt, startedAt, endedAt, signal },
      exitCode: signal ? undefined : row.ended?.exitCode,
      counts: countsOf([selection]),
    });
  }
}
