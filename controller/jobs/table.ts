// The stored state of jobs and queues, with the indexes that keep a step's cost apart from the number of jobs.
import { wire } from "../../proto/messages.ts";
import { tokenOf } from "../../proto/names.ts";
import { FIRST_QUEUES } from "../schedule/settings.ts";
import { BAD_ENDS, hasEnded, isAhead, JobSet } from "./job-set.ts";

const WHOLE = -1;

export interface Tally {
  /** Pending or held. */
  waiting: number;
  /** Running or suspended, and slots. */
  placed: number;
  /** Of the sets that have not ended. */
  bytes: number;
}

export const eventOf = (fields: wire.JobEvent.$Properties): wire.LogEvent =>
  new wire.LogEvent({ job: new wire.JobEvent(fields) });

export function addTo<Key, Member>(index: Map<Key, Set<Member>>, key: Key, member: Member): void {
  index.set(key, (index.get(key) ?? new Set<Member>()).add(member));
}

export function removeFrom<Key, Member>(index: Map<Key, Set<Member>>, key: Key, member: Member): void {
  const members = index.get(key);
  if (members?.delete(member) && members.size === 0) index.delete(key);
}

const awaitsOthers = (set: JobSet): boolean => set.rest.readyAt === 0 && !set.isOver;

function firstQueues(): [string, wire.Queue][] {
  return Object.entries(FIRST_QUEUES).map(([name, settings]) => [
    name,
    new wire.Queue({ name, settings: settings.map((setting) => new wire.QueueSetting(setting)) }),
  ]);
}

export class JobTable {
  lastId = 0;
  /** In the order of their ids. */
  readonly sets = new Map<number, JobSet>();
  /** By `OWNER TOKEN`. */
  readonly byToken = new Map<string, JobSet>();
  /** The latest attempt of each job, by the attempt's id. */
  readonly attempts = new Map<string, wire.StoredJob>();
  /** By node: the jobs whose attempt is open. */
  readonly open = new Map<string, Set<wire.StoredJob>>();
  /** By set and node: the jobs that wait ahead, oldest first. */
  readonly ahead = new Map<JobSet, Map<string, Set<wire.StoredJob>>>();
  /** The sets that have ready jobs, and how many those are, by likeness. */
  readonly lines = new Map<string, Set<JobSet>>();
  readonly lineLengths = new Map<string, number>();
  /** By the id of the set that they wait for, and then by the element's index, or `WHOLE`. */
  private readonly dependants = new Map<number, Map<number, Set<JobSet>>>();
  /** The sets that are over, in the order in which they ended. */
  history = new Set<JobSet>();
  readonly historySize = { records: 0, bytes: 0 };
  readonly byUser = new Map<string, Tally>();
  readonly byQueue = new Map<string, Tally>();
  readonly queues = new Map<string, wire.Queue>(firstQueues());
  /** Grows with each change to `queues`. */
  queuesVersion = 0;
  readonly marks = new Map<string, wire.NodeMarks>();
  readonly slots = new Map<string, wire.StoredSlot>();
  readonly slotsOn = new Map<string, Set<wire.StoredSlot>>();
  readonly notices = new Map<string, wire.StoredNotice>();
  /** What has changed since the leader last emptied these. */
  readonly changedSets = new Set<JobSet>();
  readonly changedNodes = new Set<string>();
  /** Likenesses. A standby keeps none. */
  changedLines: Set<string> | undefined;
  /** The log holds an environment that the state has dropped. */
  isLogStale = false;

  apply(event: wire.JobEvent): void {
    const { submitted, rest, job, dropped, lastId, queueSet, queueDeleted, marks, slotTaken, slotFreed } = event;
    if (job) this.change(job.set, (set) => this.putJob(set, job));
    else if (submitted) this.add(new JobSet(submitted));
    else if (rest) this.change(rest.set, (set) => this.putRest(set, rest));
    else if (dropped) this.drop(dropped);
    else if (lastId) this.lastId = lastId;
    else if (marks) this.marks.set(marks.node, marks);
    else if (slotTaken) this.countSlot(slotTaken, 1);
    else if (slotFreed) this.countSlot(this.slots.get(slotFreed), -1);
    else if (event.noticeDue) this.notices.set(event.noticeDue.id, event.noticeDue);
    else if (event.noticeDone) this.notices.delete(event.noticeDone);
    else if (event.clockStepped) this.shift(event.clockStepped);
    else {
      if (queueSet) this.queues.set(queueSet.name, queueSet);
      if (queueDeleted) this.queues.delete(queueDeleted);
      this.queuesVersion++;
    }
  }

  *snapshot(): Iterable<wire.LogEvent> {
    this.isLogStale = false;
    for (const queueSet of this.queues.values()) yield eventOf({ queueSet });
    for (const marks of this.marks.values()) yield eventOf({ marks });
    for (const slotTaken of this.slots.values()) yield eventOf({ slotTaken });
    for (const noticeDue of this.notices.values()) yield eventOf({ noticeDue });
    for (const { stored, jobs, rest } of this.sets.values()) {
      yield eventOf({ submitted: stored });
      for (const job of jobs.values()) yield eventOf({ job });
      // Last, or the set could seem to be over, and lose its environment, before its jobs are back.
      yield eventOf({ rest });
    }
    if (this.lastId > 0) yield eventOf({ lastId: this.lastId });
  }

  setOf(job: wire.StoredJob): JobSet {
    const set = this.sets.get(job.set);
    if (!set) throw new Error(`job ${job.set} has a record and no submission`);
    return set;
  }

  private shift(stepMs: number): void {
    // 0 stands for a time that has not come.
    const moved = (time: number): number => time && Math.max(time + stepMs, 1);
    for (const jobs of this.open.values()) {
      for (const job of jobs) [job.startedAt, job.cancelledAt] = [moved(job.startedAt), moved(job.cancelledAt)];
    }
    for (const slot of this.slots.values()) slot.startedAt = moved(slot.startedAt);
    for (const { rest } of this.sets.values()) rest.readyAt = moved(rest.readyAt);
  }

  private add(set: JobSet): void {
    this.lastId = Math.max(this.lastId, set.id);
    this.sets.set(set.id, set);
    this.byToken.set(`${set.owner} ${set.submission.token}`, set);
    this.count(set, 1);
    this.file(set);
    this.link(set, addTo);
  }

  private change(id: number, edit: (set: JobSet) => void): void {
    const set = this.sets.get(id);
    if (!set) return;
    const wasLinked = awaitsOthers(set);
    this.count(set, -1);
    edit(set);
    if (wasLinked && !awaitsOthers(set)) this.link(set, removeFrom);
    if (set.isOver || BAD_ENDS.some((state) => set.count(state) > 0)) this.alert(id, WHOLE);
    if (!set.needsEnvironment && set.dropEnvironment()) this.isLogStale = true;
    this.count(set, 1);
    this.file(set);
  }

  private drop(id: number): void {
    const set = this.sets.get(id);
    if (!set) return;
    this.count(set, -1);
    for (const job of set.jobs.values()) this.unindex(set, job);
    this.sets.delete(id);
    this.byToken.delete(`${set.owner} ${set.submission.token}`);
    this.history.delete(set);
    this.changedSets.delete(set);
  }

  private putRest(set: JobSet, rest: wire.StoredRest): void {
    set.putRest(rest);
    if (hasEnded(rest.state)) for (const index of this.dependants.get(set.id)?.keys() ?? []) this.alert(set.id, index);
  }

  private putJob(set: JobSet, job: wire.StoredJob): void {
    const earlier = set.jobs.get(job.index);
    if (earlier) this.unindex(set, earlier);
    // A decoded field is a view, which would keep its whole message in memory.
    if (job.tail.length > 0) job.tail = new Uint8Array(job.tail);
    set.put(job);
    if (hasEnded(job.state)) this.alert(set.id, job.index);
    if (job.attemptId) this.attempts.set(job.attemptId, job);
    if (!job.open) return;
    addTo(this.open, job.node, job);
    this.changedNodes.add(job.node);
    if (!isAhead(job)) return;
    const byNode = this.ahead.get(set) ?? new Map<string, Set<wire.StoredJob>>();
    this.ahead.set(set, byNode);
    addTo(byNode, job.node, job);
  }

  private unindex(set: JobSet, job: wire.StoredJob): void {
    this.attempts.delete(job.attemptId);
    if (!job.open) return;
    removeFrom(this.open, job.node, job);
    this.changedNodes.add(job.node);
    const byNode = this.ahead.get(set);
    if (byNode) removeFrom(byNode, job.node, job);
    if (byNode?.size === 0) this.ahead.delete(set);
  }

  private file(set: JobSet): void {
    this.changedSets.add(set);
    (set.ready > 0 ? addTo : removeFrom)(this.lines, set.likeness, set);
    const { isOver } = set;
    if (isOver) this.history.add(set);
    else this.history.delete(set);
    this.changedLines?.add(set.likeness);
  }

  private link(set: JobSet, edit: typeof addTo): void {
    for (const name of set.submission.after) {
      const [id = 0, index = WHOLE] = name.split(".").map(Number);
      const byIndex = this.dependants.get(id) ?? new Map<number, Set<JobSet>>();
      edit(byIndex, index, set);
      if (byIndex.size > 0) this.dependants.set(id, byIndex);
      else this.dependants.delete(id);
    }
  }

  /** What these dependants wait for has ended. */
  private alert(id: number, index: number): void {
    for (const dependant of this.dependants.get(id)?.get(index) ?? []) this.changedSets.add(dependant);
  }

  private count(set: JobSet, sign: 1 | -1): void {
    const length = (this.lineLengths.get(set.likeness) ?? 0) + sign * set.ready;
    if (length > 0) this.lineLengths.set(set.likeness, length);
    else this.lineLengths.delete(set.likeness);
    if (set.isOver) {
      this.historySize.records += sign * Math.max(1, set.jobs.size);
      this.historySize.bytes += sign * set.bytes;
    } else this.tally(set.owner, set.demand.queue, set, sign);
  }

  private countSlot(slot: wire.StoredSlot | undefined, sign: 1 | -1): void {
    if (!slot) return;
    if (sign > 0) this.slots.set(slot.token, slot);
    else this.slots.delete(slot.token);
    (sign > 0 ? addTo : removeFrom)(this.slotsOn, slot.node, slot);
    this.changedNodes.add(slot.node);
    this.tally(tokenOf(slot.user), slot.demand?.queue ?? "", { waiting: 0, placed: 1, bytes: 0 }, sign);
  }

  private tally(user: string, queue: string, { waiting, placed, bytes }: Tally, sign: 1 | -1): void {
    const addIn = (tallies: Map<string, Tally>, key: string): void => {
      const sum = tallies.get(key) ?? { waiting: 0, placed: 0, bytes: 0 };
      sum.waiting += sign * waiting;
      sum.placed += sign * placed;
      sum.bytes += sign * bytes;
      tallies.set(key, sum);
    };
    addIn(this.byUser, user);
    addIn(this.byQueue, queue);
  }
}
