import { constants } from "node:os";
import { verbs } from "../../proto/api.ts";
import { UsageError } from "../../proto/errors.ts";
import { wire } from "../../proto/messages.ts";
import { clip } from "../auditor.ts";
import { forUsers } from "../handler.ts";
import type { Jobs } from "../jobs/index.ts";
import { hasEnded, isPlaced, type JobSet } from "../jobs/job-set.ts";
import { checkOwner, countsOf, type Selection, selectAll } from "../jobs/selection.ts";
import type { JobTable } from "../jobs/table.ts";
import { afterCancel, amend } from "../jobs/transitions.ts";

const { CANCEL, HOLD, RELEASE, SIGNAL } = wire.JobChange.Action;
const { SIGSTOP, SIGCONT } = constants.signals;
const LAST_SIGNAL = 64;
const MAX_UNCHANGED = 1000;
const AUDITED_LENGTH = 4096;
const NAMES = new Map([
  [CANCEL, "cancel"],
  [HOLD, "hold"],
  [RELEASE, "release"],
  [SIGNAL, "signal"],
]);

/** Each part returns how many jobs it applied to. */
interface Change {
  one(job: wire.StoredJob): number;
  /** For the jobs that have no record of their own. */
  rest(set: JobSet): number;
  /** What a job must be for it to apply. */
  needs: string;
}

function cancel({ ledger }: Jobs, reason: string): Change {
  return {
    needs: "unfinished",
    rest: (set) => ledger.cancelRest(set, reason),
    one(job) {
      // A lost job may still be running, and is then ended when its node returns.
      if (hasEnded(job.state) && !(job.state === "lost" && job.open)) return 0;
      if (job.cancelledAt === 0) ledger.put(afterCancel(job, reason, Date.now()));
      return 1;
    },
  };
}

function move({ ledger }: Jobs, from: string, state: string, reason: string): Change {
  return {
    needs: from,
    rest(set) {
      const count = set.rest.state === from ? set.unrecorded : 0;
      if (count > 0) ledger.putRest(set, { state, reason });
      return count;
    },
    one(job) {
      if (job.state === from) ledger.put(amend(job, { state, reason }));
      return Number(job.state === from);
    },
  };
}

function send({ ledger, orders, fleet }: Jobs, signal: number, user: string): Change {
  const isKept = signal === SIGSTOP || signal === SIGCONT;
  return {
    needs: isKept ? "running" : "running on a node that is up",
    rest: () => 0,
    one(job) {
      if (!isPlaced(job.state) || !(isKept || fleet.contactOf(job.node))) return 0;
      if (isKept) ledger.put(amend(job, { userStop: signal === SIGSTOP ? `stopped by ${user}` : "" }));
      else orders.send(job.node, { attempt: job.attemptId, signal });
      return 1;
    },
  };
}

function changeOf(jobs: Jobs, { action, signal }: wire.JobChange, user: string): Change {
  if (action === CANCEL) return cancel(jobs, `cancelled by ${user}`);
  if (action === HOLD) return move(jobs, "pending", "held", `held by ${user}`);
  if (action === RELEASE) return move(jobs, "held", "pending", "");
  if (action !== SIGNAL) throw new UsageError("the controller does not know that change to a job");
  if (signal < 1 || signal > LAST_SIGNAL) throw new UsageError(`${signal} is not a signal's number`);
  return send(jobs, signal, user);
}

/** Yields 1 or 0 for each job with a record, and one count for the rest. */
function* apply(change: Change, { set, index }: Selection): Generator<number> {
  if (index !== undefined) return yield change.one(set.job(index));
  yield change.rest(set);
  for (const job of set.jobs.values()) yield change.one(job);
}

function* applyAll(
  table: JobTable,
  change: Change,
  selections: Selection[],
  answer: wire.JobsChanged,
): Generator<void> {
  for (const selection of selections) {
    const before = answer.changed;
    const counts = apply(change, selection);
    // A set may leave the history in any pause.
    while (table.sets.has(selection.set.id)) {
      const { done, value } = counts.next();
      if (done) break;
      answer.changed += value;
      yield;
    }
    if (answer.changed > before || answer.unchanged.length >= MAX_UNCHANGED) continue;
    const states = Object.keys(countsOf([selection])).join(", ");
    answer.unchanged.push(`job ${selection.id} is not ${change.needs}: its state is ${states}`);
  }
}

export const jobChange = forUsers(verbs.jobChange, {
  describe: ({ action, ids, signal }) => ({
    action: `job.${NAMES.get(action) ?? "change"}`,
    what: clip(`${action === SIGNAL ? `signal ${signal} to ` : ""}${ids.join(" ")}`, AUDITED_LENGTH),
  }),
  decide({ state, jobs }, user, ask) {
    const change = changeOf(jobs, ask, user.name);
    if (ask.ids.length === 0) throw new UsageError("no jobs are named");
    const selections = selectAll(state.jobs, ask.ids);
    for (const selection of selections) checkOwner(user, selection);
    return {
      audit: {},
      // The changes follow their audit record, because those of a large array do not fit in one append.
      async act() {
        const answer = new wire.JobsChanged();
        await jobs.change(applyAll(state.jobs, change, selections, answer));
        if (ask.action === CANCEL || ask.action === HOLD) await jobs.recalled(selections.map(({ set }) => set));
        return answer;
      },
    };
  },
});
