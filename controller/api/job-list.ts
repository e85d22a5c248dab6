import { verbs } from "../../proto/api.ts";
import { UsageError } from "../../proto/errors.ts";
import { wire } from "../../proto/messages.ts";
import { tokenOf } from "../../proto/names.ts";
import { clip } from "../auditor.ts";
import { forUsers } from "../handler.ts";
import { queueName, unknownNodes } from "../jobs/checks.ts";
import { hasEnded, isAhead, type JobSet, STATES } from "../jobs/job-set.ts";
import { rangesOf, shortCommand } from "../jobs/rows.ts";
import { mayManage, selectAll } from "../jobs/selection.ts";
import type { Leader } from "../leader.ts";

const PAGE_ROWS = 1000;
const SEARCH_MS = 100;

interface Filter {
  states: readonly string[];
  nodes: ReadonlySet<string> | undefined;
  fold: boolean;
}

interface Entry {
  set: JobSet;
  job: wire.StoredJob;
  /** The indices of all the jobs that it stands for, if they are several. */
  folded?: Pick<wire.Job, "count" | "indices">;
}

/** A search also tells where it has got to, so that a page can end there. */
type Step = Entry | { set: JobSet; job?: undefined };

const cursorOf = ({ set, job }: Step): string => `${set.id}.${job?.index ?? 0}`;
const nodeOf = (job: wire.StoredJob): string => (isAhead(job) ? "" : job.node);

function passes({ states, nodes }: Filter, state: string, node: string): boolean {
  return states.includes(state) && (nodes?.has(node) ?? true);
}

/** A folded entry stands where the first of its jobs would. */
function* entriesOf(set: JobSet, from: number, filter: Filter): Iterable<Step> {
  if (!filter.states.some((state) => set.count(state) > 0)) return;
  yield { set };
  const showsRest = passes(filter, set.rest.state, "") && set.unrecorded > 0;
  const shown = (index: number): Entry[] => {
    const job = set.job(index);
    return passes(filter, job.state, nodeOf(job)) ? [{ set, job }] : [];
  };
  if (set.unrecorded === 0 || (showsRest && !(filter.fold && set.unrecorded > 1))) {
    const { indices } = set;
    for (let index = indices.from(from); index <= indices.last; index = indices.from(index + 1)) yield* shown(index);
    return;
  }
  const recorded = set.recordedIndices();
  const [[first = -1] = []] = showsRest ? set.indices.stretches(recorded) : [];
  for (const index of recorded) if (index >= from && index < first) yield* shown(index);
  if (first >= from) {
    const folded = { count: set.unrecorded, indices: rangesOf(set.indices.stretches(recorded)) };
    yield { set, job: set.job(first), folded };
  }
  for (const index of recorded) if (index >= from && index > first) yield* shown(index);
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

/** Former users and nodes may still have jobs in the history, so an unknown one is no error. */
function noticesOf(leader: Leader, { user, nodes, cursor }: wire.JobQuery): string[] {
  if (cursor) return [];
  const stranger = user && !leader.state.user(user) && `there is no user ${clip(user, 64)}: see \`ctl user ls\``;
  return [stranger, nodes && unknownNodes(leader, nodes)].flatMap((notice) => notice || []);
}

function* search(leader: Leader, ask: wire.JobQuery): Iterable<Step> {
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

/** A page ends when it is full, or when the search has had its share of time. */
function pageOf(steps: Iterable<Step>, limit: number): { entries: Entry[]; next: string } {
  const entries: Entry[] = [];
  let deadline: number | undefined;
  for (const step of steps) {
    const isLate = !step.job && performance.now() > (deadline ?? Number.POSITIVE_INFINITY);
    if (isLate || (step.job && entries.length >= limit)) return { entries, next: cursorOf(step) };
    deadline ??= performance.now() + SEARCH_MS;
    if (step.job) entries.push(step);
  }
  return { entries, next: "" };
}

export const jobList = forUsers(verbs.jobList, {
  decide(leader, user, ask) {
    const { entries, next } = pageOf(search(leader, ask), Math.min(ask.limit || PAGE_ROWS, PAGE_ROWS));
    const notices = noticesOf(leader, ask);
    return {
      async act() {
        await leader.jobs.placer.explained(entries.flatMap(({ set, job }) => (job.state === "pending" ? [set] : [])));
        const page = new wire.JobPage({ next, notices });
        let bytes = 0;
        for (const entry of entries) {
          if (bytes > leader.maxBytes / 2) return Object.assign(page, { next: cursorOf(entry) });
          const { set, job, folded } = entry;
          const row = leader.jobs.rows.of(set, job, mayManage(user, set) ? shortCommand(set) : "");
          if (folded) Object.assign(row, { id: `${set.id}`, ...folded });
          bytes += wire.Job.encode(row).finish().length;
          page.jobs.push(row);
        }
        return page;
      },
    };
  },
});
