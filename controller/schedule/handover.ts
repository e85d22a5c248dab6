// Whether a job that ends may hand its slot straight to the next of its kind, without a pass of the planner between.
import { barrier, MAX_JOBS_PER_NODE, type Seat, type Shape, slotsOf } from "./rules.ts";
import { settingsOn } from "./settings.ts";

/** No job starts later than this after it was sent to wait ahead on a node. */
export const AHEAD_LIFE_MS = 2000;

export interface Claim {
  shape: Shape;
  nodes: Pick<ReadonlySet<string>, "has">;
}

/** Whether the end of a job could bring the rival nearer to having room. */
function gains(seat: Seat, rival: Shape, ending: Shape): boolean {
  if (rival.queue.name === ending.queue.name || rival.exclusive || ending.exclusive) return true;
  return seat.jobs >= MAX_JOBS_PER_NODE || rival.needs.some(([name]) => ending.needs.some(([own]) => own === name));
}

/** A limit may have been lowered since the jobs were placed. */
function isOverfull(seat: Seat, { queue, needs, exclusive }: Shape): boolean {
  if (seat.jobs > 1 && (exclusive || seat.view.exclusive)) return true;
  const slots = slotsOf(settingsOn(queue, seat.view.name).maxexec, seat.view);
  return seat.running(queue) > slots || needs.some(([name]) => seat.free(name) < 0);
}

/** `rivals` wait, and would have their turn first. */
export function mayHandOver(seat: Seat, { shape, nodes }: Claim, rivals: readonly Claim[], now: number): boolean {
  const { name } = seat.view;
  if (!nodes.has(name) || isOverfull(seat, shape)) return false;
  if (barrier(seat, shape, now) || barrier(seat, shape, now + AHEAD_LIFE_MS)) return false;
  return !rivals.some((rival) => {
    if (!rival.nodes.has(name)) return false;
    const barred = barrier(seat, rival.shape, now);
    // Any end lowers the load.
    return barred ? barred.startsWith("not below loadsched") : gains(seat, rival.shape, shape);
  });
}
