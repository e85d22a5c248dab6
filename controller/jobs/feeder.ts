// Sends the elements of an array that has proved short to wait ahead on the nodes where it runs, and recalls them.
import type { wire } from "../../proto/messages.ts";
import { AHEAD_LIFE_MS } from "../schedule/handover.ts";
import type { Fleet } from "./fleet.ts";
import type { JobSet } from "./job-set.ts";
import { outputOf } from "./launch.ts";
import type { Ledger } from "./ledger.ts";
import type { Orders } from "./orders.ts";
import type { JobTable } from "./table.ts";

// What waits ahead may be lost with its node, so it is just enough to outlast the news of ends and the next batch.
const AHEAD_MS = 250;
const MOST_PER_SLOT = 32;
const MOST_PER_NODE = 256;
const LEAST_ENDS = 4;
// The mean follows about this many of the latest ends.
const REMEMBERED_ENDS = 8;
// A batch must fit in one message.
const MOST_SHARED_BYTES = 256 << 10;
const MOST_OUTPUT_LENGTH = 512;

/** Of the ends since the set's jobs last came back. */
interface Pace {
  ends: number;
  meanMs: number;
  /** Where they were. */
  nodes: Set<string>;
}

/** The jobs of one likeness that wait ahead, or could. */
export class Feed {
  readonly nodes = new Set<string>();
  /** Pending jobs that no recall is likely to bring back soon. */
  stranded = 0;
  readonly recallable: Iterable<wire.StoredJob>[] = [];
  #youngestLast: wire.StoredJob[] | undefined;

  constructor(private readonly orders: Orders) {}

  recallOne(): void {
    this.#youngestLast ??= this.recallable.flatMap((jobs) => [...jobs]).sort((a, b) => a.index - b.index);
    const job = this.#youngestLast.pop();
    if (job) this.orders.recall(job);
  }
}

export class Feeder {
  private readonly paces = new Map<JobSet, Pace>();
  private queuesVersion = -1;

  constructor(
    private readonly table: JobTable,
    private readonly fleet: Fleet,
    private readonly ledger: Ledger,
    private readonly orders: Orders,
  ) {}

  ended(set: JobSet, node: string, durationMs: number): void {
    if (!set.isArray || !(durationMs >= 0) || !this.fleet.contactOf(node)?.takesBatches) return;
    const pace = this.paces.get(set) ?? { ends: 0, meanMs: 0, nodes: new Set<string>() };
    this.paces.set(set, pace);
    pace.meanMs += (Math.min(durationMs, AHEAD_LIFE_MS) - pace.meanMs) / Math.min(++pace.ends, REMEMBERED_ENDS);
    pace.nodes.add(node);
  }

  /** The set must prove itself short again. */
  cameBack(set: JobSet): void {
    this.paces.delete(set);
  }

  /** By likeness. */
  survey(): Map<string, Feed> {
    const feeds = new Map<string, Feed>();
    const feedOf = ({ likeness }: JobSet): Feed => {
      const feed = feeds.get(likeness) ?? new Feed(this.orders);
      feeds.set(likeness, feed);
      return feed;
    };
    for (const [set, pace] of this.paces) {
      if (set.nextPending() === undefined) this.paces.delete(set);
      else if (depthOf(pace) > 0) for (const node of pace.nodes) feedOf(set).nodes.add(node);
    }
    for (const [set, byNode] of this.table.ahead) {
      const feed = feedOf(set);
      for (const [node, jobs] of byNode) {
        feed.nodes.add(node);
        const [oldest] = jobs;
        if (this.fleet.contactOf(node) && isFresh(oldest)) feed.recallable.push(jobs);
        else for (const { state } of jobs) feed.stranded += Number(state === "pending");
      }
    }
    return feeds;
  }

  /** `handovers` has, by likeness, the nodes where the planner lets jobs wait ahead. Returns the sets that sent some. */
  feed(handovers: ReadonlyMap<string, ReadonlySet<string>>): Set<JobSet> {
    // A batch carries its queue's nice value and limits.
    const isOutdated = this.queuesVersion !== this.table.queuesVersion;
    this.queuesVersion = this.table.queuesVersion;
    const nodesOf = (set: JobSet): ReadonlySet<string> | undefined =>
      isOutdated || !this.hasTurn(set) ? undefined : handovers.get(set.likeness);
    for (const [set, byNode] of this.table.ahead) {
      const granted = nodesOf(set);
      for (const [node, jobs] of byNode) if (!granted?.has(node)) for (const job of jobs) this.orders.recall(job);
    }
    const fed = new Set<JobSet>();
    for (const [set, pace] of this.paces) {
      const granted = depthOf(pace) > 0 ? nodesOf(set) : undefined;
      if (!granted) continue;
      for (const node of pace.nodes) {
        if (granted.has(node) && this.topUp(set, node, depthOf(pace))) fed.add(set);
      }
      // A node needs more only once it has told of another end.
      pace.nodes.clear();
    }
    return fed;
  }

  /** No earlier set of its line has a job that is still to be placed. */
  private hasTurn(set: JobSet): boolean {
    for (const other of this.table.lines.get(set.likeness) ?? []) {
      if (other === set) return true;
      if (other.nextPending() !== undefined) break;
    }
    return false;
  }

  private topUp(set: JobSet, node: string, depth: number): boolean {
    const contact = this.fleet.contactOf(node);
    let [slots, onNode] = [0, 0];
    for (const job of this.table.open.get(node) ?? []) {
      if (job.ahead) onNode++;
      else if (job.set === set.id && job.state === "running" && isFresh(job)) slots++;
    }
    const waiting = this.table.ahead.get(set)?.get(node)?.size ?? 0;
    const room = Math.min(slots * depth - waiting, MOST_PER_NODE - onNode);
    // Many small batches would cost as much as single starts.
    if (!contact || room < waiting / 2 || !fitsInBatch(set, node)) return false;
    const jobs: wire.StoredJob[] = [];
    while (jobs.length < room) {
      const job = this.ledger.place(set, { state: "pending", node, store: contact.store, ahead: true });
      if (!job) break;
      jobs.push(job);
    }
    if (jobs.length > 0) this.orders.sendAhead(set, node, contact, jobs);
    return jobs.length > 0;
  }
}

/** How many jobs may wait for each slot. It grows with the evidence. */
function depthOf({ ends, meanMs }: Pace): number {
  return ends < LEAST_ENDS ? 0 : Math.min(ends, MOST_PER_SLOT, Math.floor(AHEAD_MS / meanMs));
}

const isFresh = (job: wire.StoredJob | undefined): boolean => Date.now() - (job?.startedAt ?? 0) < AHEAD_LIFE_MS;

function fitsInBatch(set: JobSet, node: string): boolean {
  const output = outputOf(set, set.job(set.indices.last), node);
  return set.submittedBytes <= MOST_SHARED_BYTES && output.length <= MOST_OUTPUT_LENGTH;
}
