// The jobs of one submission. Only those that have been placed or singled out have a record; the rest share one.
import { wire } from "../../proto/messages.ts";
import { tokenOf } from "../../proto/names.ts";
import { Indices } from "./indices.ts";

export const isWaiting = (state: string): boolean => state === "pending" || state === "held";
export const isPlaced = (state: string): boolean => state === "running" || state === "suspended";
export const hasEnded = (state: string): boolean => !isWaiting(state) && !isPlaced(state);
/** It waits on a node, which may start it at any moment. */
export const isAhead = (job: wire.StoredJob): boolean => job.ahead && isWaiting(job.state);
/** It was lost while it waited ahead, and is pending again if its node shows that it never started. */
const mayReturn = (job: wire.StoredJob): boolean => job.ahead && job.open && job.state === "lost";
/** Worst first. */
export const BAD_ENDS: readonly string[] = ["lost", "failed", "timeout", "cancelled"];
export const STATES: readonly string[] = ["running", "suspended", "pending", "held", ...BAD_ENDS, "succeeded"];

const ONLY_INDEX = new Indices([{ first: 0, last: 0, step: 1 }]);
// What a job's record takes beside its tail.
const RECORD_BYTES = 150;
// What a range of indices takes in memory, as it was submitted or as it is searched.
const RANGE_BYTES = 64;

export class JobSet {
  readonly id: number;
  /** The user's token. */
  readonly owner: string;
  readonly submission: wire.Submission;
  readonly spec: wire.Spec;
  readonly demand: wire.JobDemand;
  readonly indices: Indices;
  /** Sets with the same one look alike to the planner. */
  readonly likeness: string;
  readonly jobs = new Map<number, wire.StoredJob>();
  rest: wire.StoredRest;
  readonly submittedBytes: number;
  /** Its weight in memory and in a snapshot. */
  bytes: number;
  /** The latest end of any of its jobs. */
  endedAt = 0;
  /** Indices of the pending jobs that have a record, and do not wait ahead. */
  private readonly again = new Set<number>();
  private readonly recorded = new Map<string, number>();
  /** All indices below this one have a record. */
  private cursor = 0;
  private returnable = 0;

  constructor(readonly stored: wire.StoredSet) {
    this.id = stored.id;
    this.owner = tokenOf(stored.user);
    this.submission = stored.submission ?? new wire.Submission();
    this.spec = this.submission.spec ?? new wire.Spec();
    this.demand = this.submission.demand ?? new wire.JobDemand();
    this.indices = this.isArray ? new Indices(this.submission.array) : ONLY_INDEX;
    const { targets, queue, needs, exclusive, priority, prefer } = this.demand;
    const asked = [targets, queue, Object.entries(needs).sort(), exclusive, priority, prefer];
    this.likeness = JSON.stringify([stored.userKey, this.spec.account, ...asked]);
    const readyAt = this.submission.after.length > 0 ? 0 : stored.submittedAt;
    this.rest = new wire.StoredRest({ set: this.id, state: this.submission.hold ? "held" : "pending", readyAt });
    this.submittedBytes = wire.StoredSet.encode(stored).finish().length;
    const ranges = this.isArray ? this.submission.array.length + this.indices.ranges.length : 0;
    this.bytes = this.submittedBytes + ranges * RANGE_BYTES;
  }

  get isArray(): boolean {
    return this.submission.array.length > 0;
  }

  /** How many jobs share `rest`. */
  get unrecorded(): number {
    return this.indices.length - this.jobs.size;
  }

  get waiting(): number {
    return this.count("pending") + this.count("held");
  }

  get placed(): number {
    return this.count("running") + this.count("suspended");
  }

  get isOver(): boolean {
    return this.waiting + this.placed === 0;
  }

  get needsEnvironment(): boolean {
    return !this.isOver || this.returnable > 0;
  }

  /** How many of its jobs the planner may place. */
  get ready(): number {
    return this.rest.readyAt > 0 ? this.count("pending") : 0;
  }

  count(state: string): number {
    return (this.recorded.get(state) ?? 0) + (this.rest.state === state ? this.unrecorded : 0);
  }

  nameOf(index: number): string {
    return this.isArray ? `${this.id}.${index}` : `${this.id}`;
  }

  /** The indices that have a record, ascending. */
  recordedIndices(): Uint32Array {
    return new Uint32Array(this.jobs.keys()).sort();
  }

  job(index: number): wire.StoredJob {
    const { state, reason, endedAt } = this.rest;
    return this.jobs.get(index) ?? new wire.StoredJob({ set: this.id, index, state, reason, endedAt });
  }

  /** The index of the pending job whose turn it is. */
  nextPending(): number | undefined {
    for (const index of this.again) return index;
    if (this.rest.state !== "pending" || this.unrecorded === 0) return undefined;
    this.cursor = this.indices.from(this.cursor);
    while (this.jobs.has(this.cursor)) this.cursor = this.indices.from(this.cursor + 1);
    return this.cursor;
  }

  put(job: wire.StoredJob): void {
    const earlier = this.jobs.get(job.index);
    if (earlier) this.recorded.set(earlier.state, (this.recorded.get(earlier.state) ?? 0) - 1);
    this.recorded.set(job.state, (this.recorded.get(job.state) ?? 0) + 1);
    this.bytes += job.tail.length + (earlier ? -earlier.tail.length : RECORD_BYTES);
    this.jobs.set(job.index, job);
    this.returnable += Number(mayReturn(job)) - Number(earlier !== undefined && mayReturn(earlier));
    if (job.state === "pending" && !job.ahead) this.again.add(job.index);
    else this.again.delete(job.index);
    this.endedAt = Math.max(this.endedAt, job.endedAt);
  }

  putRest(rest: wire.StoredRest): void {
    this.rest = rest;
    this.endedAt = Math.max(this.endedAt, rest.endedAt);
  }

  /** Tells whether there was one. */
  dropEnvironment(): boolean {
    const { env } = this.spec;
    this.bytes -= env.reduce((sum, pair) => sum + Buffer.byteLength(pair), 0);
    this.spec.env = [];
    return env.length > 0;
  }
}
