import { verbs } from "../../proto/api.ts";
import { UsageError } from "../../proto/errors.ts";
import { wire } from "../../proto/messages.ts";
import { tokenOf } from "../../proto/names.ts";
import { forUsers } from "../handler.ts";
import { queueName } from "../jobs/checks.ts";
import { hasEnded, isAhead, type JobSet, STATES } from "../jobs/job-set.ts";
import { rangesOf, shortCommand } from "../jobs/rows.ts";
import { mayManage, selectAll } from "../jobs/selection.ts";
import type { Leader } from "../leader.ts";

const PAGE_ROWS = 1000;

interface Filter {
  states: readonly string[];
  nodes: ReadonlySet<string> | undefined;
  fold: boolean;
}

interface Entry {
  set: JobSet;
  job: wire.StoredJob;
  /** All the indices that it stands for, if they are several. */
  folded?: number[];
}

const nodeOf = (job: wire.StoredJob): string => (isAhead(job) ? "" : job.node);

function passes({ states, nodes }: Filter, state: string, node: string): boolean {
  return states.includes(state) && (nodes?.has(node) ?? true);
}

/** A folded entry stands where the first of its jobs would. */
function* entriesOf(set: JobSet, from: number, filter: Filter): Iterable<Entry> {
  if (!filter.states.some((state) => set.count(state) > 0)) return;
  const showsRest = passes(filter, set.rest.state, "");
  const folds = showsRest && filter.fold && set.unrecorded > 1;
  const folded = folds ? set.indices.filter((index) => !set.jobs.has(index)) : undefined;
  for (let at = set.positionOf(from); at < set.indices.length; at++) {
    const index = set.indices[at] ?? 0;
    const job = set.jobs.get(index);
    if (job) {
      if (passes(filter, job.state, nodeOf(job))) yield { set, job };
    } else if (folded) {
      if (index === folded[0]) yield { set, job: set.job(index), folded };
    } else if (showsRest) yield { set, job: set.job(index) };
  }
}

function filterOf({ nodeSets }: Leader, ask: wire.JobQuery): Filter {
  const asked = ask.states.map((state) => state.toLowerCase());
  const unknown = asked.find((state) => !STATES.includes(state));
  if (unknown !== undefined) {
    throw new UsageError(`${JSON.stringify(unknown)} is not a job's state; these are: ${STATES.join(", ")}`);
  }
  const usual = ask.all || ask.ids.length > 0 ? STATES : STATES.filter((state) => !hasEnded(state));
  const nodes = ask.nodes ? new Set([...nodeSets.parse(ask.nodes)].map(tokenOf)) : undefined;
  return { states: asked.length > 0 ? asked : usual, nodes, fold: ask.fold };
}

function* search(leader: Leader, ask: wire.JobQuery): Iterable<Entry> {
  const table = leader.state.jobs;
  const filter = filterOf(leader, ask);
  if (!/^(\d+\.\d+)?$/.test(ask.cursor)) throw new UsageError("the list's cursor is malformed");
  const [fromSet = 0, fromIndex = 0] = ask.cursor.split(".").map(Number);
  const [owner, queue] = [tokenOf(ask.user), queueName(ask.queue)];
  if (queue) leader.jobs.queues.get(queue);
  const isWanted = (set: JobSet): boolean =>
    set.id >= fromSet && (!owner || set.owner === owner) && (!queue || set.demand.queue === queue);
  const startIn = (set: JobSet): number => (set.id === fromSet ? fromIndex : 0);
  if (ask.ids.length === 0) {
    for (const set of table.sets.values()) if (isWanted(set)) yield* entriesOf(set, startIn(set), filter);
  }
  for (const { set, index } of selectAll(table, ask.ids).filter(({ set }) => isWanted(set))) {
    const job = index === undefined ? undefined : set.job(index);
    if (!job) yield* entriesOf(set, startIn(set), filter);
    else if (job.index >= startIn(set) && passes(filter, job.state, nodeOf(job))) yield { set, job };
  }
}

export const jobList = forUsers(verbs.jobList, {
  decide(leader, user, ask) {
    const limit = Math.min(ask.limit || PAGE_ROWS, PAGE_ROWS);
    const page = new wire.JobPage();
    let bytes = 0;
    for (const { set, job, folded } of search(leader, ask)) {
      if (page.jobs.length >= limit || bytes > leader.maxBytes / 2) {
        page.next = `${set.id}.${job.index}`;
        break;
      }
      const row = leader.jobs.rows.of(set, job, mayManage(user, set) ? shortCommand(set) : "");
      if (folded) Object.assign(row, { id: `${set.id}`, count: folded.length, indices: rangesOf(folded) });
      bytes += wire.Job.encode(row).finish().length;
      page.jobs.push(row);
    }
    return { act: () => page };
  },
});
