import { verbs } from "../../proto/api.ts";
import { UsageError } from "../../proto/errors.ts";
import { wire } from "../../proto/messages.ts";
import { forUsers } from "../handler.ts";
import { hasEnded, isWaiting } from "../jobs/job-set.ts";
import { exitStatusOf } from "../jobs/rows.ts";
import { countIn, countsOf, type Selection, selectAll } from "../jobs/selection.ts";

const MAX_PATIENCE_MS = 30_000;

function hasArrived({ set, index }: Selection, untilStarted: boolean): boolean {
  if (index === undefined) return untilStarted ? set.waiting === 0 : set.isOver;
  const { state, confirmed } = set.job(index);
  // Before its node has confirmed the start, there is no log to read, and the job may yet go elsewhere.
  return hasEnded(state) || (untilStarted && !isWaiting(state) && confirmed);
}

function worstStatus({ set, index }: Selection): number {
  if (index !== undefined) return exitStatusOf(set.job(index));
  let worst = set.unrecorded > 0 ? exitStatusOf(set.job(-1)) : 0;
  for (const job of set.jobs.values()) worst = Math.max(worst, exitStatusOf(job));
  return worst;
}

export const jobWait = forUsers(verbs.jobWait, {
  describe: ({ ids }) => ({ what: ids.join(" ") }),
  decide({ state, jobs }, _user, { ids, patienceMs, untilStarted }) {
    if (ids.length === 0) throw new UsageError("no jobs to wait for");
    const selections = selectAll(state.jobs, ids);
    const isThere = (selection: Selection): boolean => hasArrived(selection, untilStarted);
    // Each wake looks only at the last job that has not arrived, however many are named.
    const awaited = [...selections];
    const isDone = (): boolean => {
      awaited.length = awaited.findLastIndex((selection) => !isThere(selection)) + 1;
      return awaited.length === 0;
    };
    return {
      async act() {
        const sets = selections.map(({ set }) => set);
        await jobs.sequel.waiters.until(sets, isDone, Math.min(patienceMs, MAX_PATIENCE_MS));
        await jobs.placer.explained(sets);
        const first = selections.find((each) => countIn(each, "pending") + countIn(each, "held") > 0);
        return new wire.JobProgress({
          done: selections.every(isThere),
          counts: countsOf(selections),
          exitStatus: selections.reduce((worst, each) => Math.max(worst, worstStatus(each)), 0),
          reason: first && jobs.rows.reasonOf(first.set, first.set.job(first.index ?? first.set.nextPending() ?? -1)),
        });
      },
    };
  },
});
