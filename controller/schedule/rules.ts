// Whether a job may go on a node, and how much the node is to be preferred.
import { type Queue, type Settings, settingsOn } from "./settings.ts";
import type { Amounts, Demand, NodeView } from "./snapshot.ts";
import { isWithin, type Window, wallClock } from "./window.ts";

/** Whatever its queues allow, a node holds no more jobs than this. */
export const MAX_JOBS_PER_NODE = 256;
// Stands for "no vmaxexec": so large that running jobs make no difference to the apparent load.
const MANY = 1e6;
const localClock = wallClock();

export const amountOf = (amounts: Amounts, name: string): number =>
  Object.hasOwn(amounts, name) ? (amounts[name] ?? 0) : 0;

/** A node as one pass of the planner fills it. */
export class Seat {
  jobs = 0;
  unseen: number;
  /** An exclusive job runs here, or waits for the node to empty. */
  closed: "held by an exclusive job" | "kept for a larger job" | undefined;
  /** What this pass has placed, by queue. */
  #placed: Map<string, number> | undefined;
  #taken: Map<string, number> | undefined;
  #kept: Map<string, number> | undefined;

  /** `power` is the default pfactor. */
  constructor(
    readonly view: NodeView,
    readonly power: number,
  ) {
    for (const count of view.running.values()) this.jobs += count;
    this.unseen = view.unseen;
    if (view.exclusive) this.closed = "held by an exclusive job";
  }

  running(queue: Queue): number {
    return (this.view.running.get(queue.name) ?? 0) + (this.#placed?.get(queue.name) ?? 0);
  }

  free(name: string): number {
    return amountOf(this.view.capacity, name) - amountOf(this.view.used, name) - (this.#taken?.get(name) ?? 0);
  }

  kept(name: string): number {
    return this.#kept?.get(name) ?? 0;
  }

  place({ queue, needs, exclusive, cpus }: Shape): void {
    this.#placed = add(this.#placed, [[queue.name, 1]]);
    this.#taken = add(this.#taken, needs);
    this.jobs++;
    this.unseen += Math.max(1, cpus);
    if (exclusive) this.closed = "held by an exclusive job";
  }

  /** Keeps what a job needs from those whose turn is later, so that it gets it as it comes free. */
  keepFor({ needs, exclusive }: Shape): void {
    this.#kept = add(this.#kept, needs);
    if (exclusive) this.closed ??= "kept for a larger job";
  }
}

function add(to: Map<string, number> | undefined, amounts: Shape["needs"]): Map<string, number> | undefined {
  let sums = to;
  for (const [name, amount] of amounts)
    sums = (sums ?? new Map<string, number>()).set(name, (sums?.get(name) ?? 0) + amount);
  return sums;
}

/** What a job asks of a node. */
export interface Shape {
  queue: Queue;
  needs: [name: string, amount: number][];
  cpus: number;
  exclusive: boolean;
}

export function shapeOf({ queue, needs, exclusive }: Pick<Demand, "queue" | "needs" | "exclusive">): Shape {
  return {
    queue,
    needs: Object.entries(needs).filter(([, amount]) => amount > 0),
    cpus: amountOf(needs, "cpus"),
    exclusive: exclusive || queue.settings.exclusive === true,
  };
}

/** Such a job keeps what it needs from those behind it, while it waits. */
export const isLarge = ({ exclusive, needs }: Shape): boolean => exclusive || needs.length > 0;

/** Where jobs want to run. */
interface Targets {
  nodes: Pick<ReadonlySet<string>, "has" | "keys">;
  prefer?: string | undefined;
}

/** The preferred node, if it is one that the job can wait for. */
export function preferredOf(
  { nodes, prefer }: Targets,
  shape: Shape,
  seats: ReadonlyMap<string, Seat>,
): string | undefined {
  const node = prefer !== undefined && nodes.has(prefer) ? seats.get(prefer)?.view : undefined;
  return node && !unfitness(node, shape) ? node.name : undefined;
}

export function seatsOf(targets: Targets, shape: Shape, seats: ReadonlyMap<string, Seat>): Seat[] {
  const preferred = preferredOf(targets, shape, seats);
  const found: Seat[] = [];
  for (const name of preferred === undefined ? targets.nodes.keys() : [preferred]) {
    const seat = seats.get(name);
    if (seat) found.push(seat);
  }
  return found;
}

export function slotsOf(limit: Settings["maxexec"], node: NodeView): number {
  return limit === "cpus" ? Math.max(1, amountOf(node.capacity, "cpus")) : (limit ?? Number.POSITIVE_INFINITY);
}

function isOpen(window: Window | undefined, { timezone = localClock }: Settings, now: number): boolean {
  return !window || isWithin(window, timezone(now));
}

/** What the node lacks even when it is empty. */
export function lackOf({ capacity }: NodeView, { needs }: Shape): string | undefined {
  return needs.find(([name, amount]) => amountOf(capacity, name) < amount)?.[0];
}

/** Why the queue's running jobs on this node must be suspended, if they must. */
export function suspension(queue: Queue, node: NodeView, now: number): string | undefined {
  const settings = settingsOn(queue, node.name);
  const { loadstop = Number.POSITIVE_INFINITY, timestop } = settings;
  if (node.load1 > loadstop) return `above loadstop ${loadstop}`;
  return isOpen(timestop, settings, now) ? undefined : `outside timestop ${timestop?.text}`;
}

/** Why the node takes no such job, whatever the queue's settings. */
function unfitness(view: NodeView, shape: Shape): string | undefined {
  if (view.fault !== undefined) return `out of service (${view.fault})`;
  if (!view.up) return "down";
  if (view.drained) return "drained";
  const lack = lackOf(view, shape);
  return lack && `too small in ${lack}`;
}

/** Why the node takes no such job, whichever of its jobs end. */
export function barrier(seat: Seat, shape: Shape, now: number): string | undefined {
  const { view } = seat;
  const unfit = unfitness(view, shape);
  if (unfit) return unfit;
  const settings = settingsOn(shape.queue, view.name);
  const { exec = "on", maxexec, timesched, loadsched = Number.POSITIVE_INFINITY, minfree } = settings;
  if (exec !== "on") return `set to exec=${exec}`;
  if (maxexec === 0) return "set to maxexec=0";
  if (!isOpen(timesched, settings, now)) return `outside timesched ${timesched?.text}`;
  if (minfree && amountOf(view.freeDisk, minfree.path) < minfree.bytes) return `below minfree on ${minfree.path}`;
  if (view.load1 + seat.unseen >= loadsched) return `not below loadsched ${loadsched}`;
  return suspension(shape.queue, view, now);
}

/** Whether such a job waits for something that neither time, the end of other work, nor its queue's settings explain. */
export function isStalled(seats: readonly Seat[], shape: Shape, now: number): boolean {
  const looks = seats.map((seat) => {
    const { view } = seat;
    const settings = settingsOn(shape.queue, view.name);
    const { exec = "on", maxexec, timesched, timestop, minfree } = settings;
    const isOff = exec !== "on" || maxexec === 0;
    const isLater = !isOpen(timesched, settings, now) || !isOpen(timestop, settings, now);
    const lacksDisk = minfree !== undefined && amountOf(view.freeDisk, minfree.path) < minfree.bytes;
    // Of the barriers, that leaves windows and load.
    const isBusy = seat.jobs > 0 || barrier(seat, shape, now) !== undefined;
    return { isClosed: isOff || isLater, willServe: !isOff && !lacksDisk && !unfitness(view, shape) && isBusy };
  });
  return !looks.some(({ willServe }) => willServe) && (looks.length === 0 || !looks.every(({ isClosed }) => isClosed));
}

/** Why the node has no room for such a job at present. */
export function crowding(seat: Seat, { queue, needs, exclusive }: Shape): string | undefined {
  if (seat.closed) return seat.closed;
  if (exclusive && seat.jobs > 0) return "not empty";
  if (seat.running(queue) >= slotsOf(settingsOn(queue, seat.view.name).maxexec, seat.view)) return "at maxexec";
  if (seat.jobs >= MAX_JOBS_PER_NODE) return `at the limit of ${MAX_JOBS_PER_NODE} jobs`;
  for (const [name, amount] of needs) {
    if (seat.free(name) < amount) return `short of free ${name}`;
    if (seat.free(name) - seat.kept(name) < amount) return "kept for a larger job";
  }
  return undefined;
}

/** Smaller is better, compared item by item. Placing a job never makes a node's rank better. */
export function rankOf(seat: Seat, queue: Queue): [number, number, number] {
  const { view } = seat;
  const { pfactor = seat.power, maxexec, vmaxexec = maxexec } = settingsOn(queue, view.name);
  const slots = slotsOf(vmaxexec, view);
  const spare = Number.isFinite(slots) ? Math.max(0, slots - seat.running(queue)) : MANY;
  const apparentLoad = (view.load1 + seat.unseen) / ((spare + 1) * pfactor);
  return queue.settings.policy === "fastest"
    ? [-view.score, apparentLoad, seat.jobs]
    : [apparentLoad, seat.jobs, -pfactor];
}
