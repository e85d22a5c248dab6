// Makes a backup's state safe to resume. The cluster went on after the backup, and what it did then is unknown.
import { wire } from "../proto/messages.ts";
import { isPlaced, type JobSet } from "./jobs/job-set.ts";
import { eventOf } from "./jobs/table.ts";
import { amend } from "./jobs/transitions.ts";
import type { State } from "./state.ts";

// The ids that are skipped. They grow with the backup's age, so a second restore also passes the ids of the first.
const LEAST_SKIPPED = 1_000_000;
const SKIPPED_PER_SECOND = 100;

export interface Rewound {
  /** The ids of the submissions with jobs that are held now and were not before. */
  held: string[];
  nextJobId: number;
}

function rewindJob(set: JobSet, job: wire.StoredJob, reason: string): wire.StoredJob {
  // A retry may have run since. Its node's news still turns the held job into one that runs, or has succeeded.
  const mayRetry = isPlaced(job.state) && job.attempt <= set.submission.retry && job.cancelledAt === 0;
  const hold = job.state === "pending" || mayRetry ? { state: "held", reason } : {};
  // A node that lacks the attempt may have run and forgotten it, so its start is never sent again.
  return amend(job, { ...hold, confirmed: job.confirmed || job.open });
}

export function rewind(state: State, takenAt: number, by: string, source = "the backup"): Rewound {
  const backup = `${source} of ${new Date(takenAt).toISOString()}`;
  const reason = `restored from ${backup}, and may have run since: release or cancel it`;
  const held: string[] = [];
  for (const set of state.jobs.sets.values()) {
    const before = set.count("held");
    if (set.rest.state === "pending" && set.unrecorded > 0) {
      state.apply(eventOf({ rest: new wire.StoredRest({ ...set.rest, state: "held", reason }) }));
    }
    for (const job of [...set.jobs.values()]) state.apply(eventOf({ job: rewindJob(set, job, reason) }));
    if (set.count("held") > before) held.push(`${set.id}`);
  }
  const time = Date.now();
  const skipped = LEAST_SKIPPED + Math.ceil((Math.max(time - takenAt, 0) / 1000) * SKIPPED_PER_SECOND);
  state.apply(eventOf({ lastId: state.jobs.lastId + skipped }));
  const record = { id: state.audit.lastId + 1, time, user: by, action: "restore", what: backup, outcome: "ok" };
  state.apply(new wire.LogEvent({ audited: new wire.AuditRecord(record) }));
  return { held, nextJobId: state.jobs.lastId + 1 };
}
