// The jobs that an id means.
import { DeniedError, UsageError } from "../../proto/errors.ts";
import type { wire } from "../../proto/messages.ts";
import { tokenOf } from "../../proto/names.ts";
import { clip } from "../auditor.ts";
import { type JobSet, STATES } from "./job-set.ts";
import type { JobTable } from "./table.ts";

export interface Selection {
  id: string;
  set: JobSet;
  /** Undefined: all jobs of an array. */
  index: number | undefined;
}

export function find(table: JobTable, id: string): Selection | undefined {
  const [, number, element] = /^(\d{1,15})(?:\.(\d{1,10}))?$/.exec(id) ?? [];
  const set = table.sets.get(Number(number));
  if (!set) return undefined;
  if (element === undefined) return { id: `${set.id}`, set, index: set.isArray ? undefined : 0 };
  const index = Number(element);
  return set.isArray && set.indices.has(index) ? { id: set.nameOf(index), set, index } : undefined;
}

export function select(table: JobTable, id: string): Selection {
  const found = find(table, id);
  if (found) return found;
  const wasDropped =
    /^[1-9]\d*(\.\d+)?$/.test(id) &&
    Number.parseInt(id, 10) <= table.lastId &&
    !table.sets.has(Number.parseInt(id, 10));
  if (wasDropped) throw new UsageError(`job ${id} has ended and left the history`);
  throw new UsageError(`there is no job ${JSON.stringify(clip(id, 40))}: see \`ctl job ls --all\``);
}

/** Each job once, in the order of their ids. */
export function selectAll(table: JobTable, ids: readonly string[]): Selection[] {
  const byId = new Map(ids.map((id) => select(table, id)).map((selection) => [selection.id, selection]));
  return [...byId.values()]
    .filter(({ id, set }) => id === `${set.id}` || !byId.has(`${set.id}`))
    .sort((a, b) => a.set.id - b.set.id || (a.index ?? 0) - (b.index ?? 0));
}

export function countIn({ set, index }: Selection, state: string): number {
  return index === undefined ? set.count(state) : Number((set.jobs.get(index) ?? set.rest).state === state);
}

/** By state, leaving out those that no job is in. */
export function countsOf(selections: readonly Selection[]): Record<string, number> {
  const sumOf = (state: string): number => selections.reduce((sum, each) => sum + countIn(each, state), 0);
  return Object.fromEntries(STATES.map((state) => [state, sumOf(state)] as const).filter(([, count]) => count > 0));
}

export const mayManage = (user: wire.User, set: JobSet): boolean => user.admin || tokenOf(user.name) === set.owner;

export function checkOwner(user: wire.User, { id, set }: Selection): void {
  if (!mayManage(user, set))
    throw new DeniedError(`job ${id} is ${set.stored.user}'s: only they or an admin may do that`);
}
