// The leader's handling of jobs. Every event ends in `advance`, so an end and the next placement share one append.
import { wire } from "../../proto/messages.ts";
import { tokenOf } from "../../proto/names.ts";
import { now } from "../clock.ts";
import { TooEarlyError } from "../handler.ts";
import { AHEAD_LIFE_MS } from "../schedule/handover.ts";
import { suspension } from "../schedule/rules.ts";
import { ClockSteps } from "./clock-steps.ts";
import { Feeder } from "./feeder.ts";
import { Fleet } from "./fleet.ts";
import { isAhead, isPlaced, type JobSet } from "./job-set.ts";
import { Ledger } from "./ledger.ts";
import { Notices } from "./notices.ts";
import { Orders } from "./orders.ts";
import type { Parts } from "./parts.ts";
import { Placer } from "./placer.ts";
import { Queues } from "./queues.ts";
import { Rows } from "./rows.ts";
import { Sequel } from "./sequel.ts";
import { inSlices } from "./slices.ts";
import { Slots } from "./slots.ts";
import { afterAbsence, afterDecline, afterNews, amend } from "./transitions.ts";

const { RUNNING, SUSPENDED, DECLINED } = wire.AttemptNews.State;

// A pass that costs more than this is followed by a rest, so that planning takes at most a third of the time.
const CHEAP_PASS_MS = 5;
const REST_PER_PASS = 2;
// Changes that follow one another must not keep all jobs from starting.
const LONGEST_CHANGE_MS = 10_000;
// A longer gap between ticks is the controller's own absence.
const LONGEST_TICK_MS = 2000;
// After its own absence, the controller gives agents this long to reconnect before it counts theirs.
const RECONNECT_MS = 4000;
// How long the log may keep the environment of a job that has ended. Getting rid of it takes a snapshot.
const STALE_ENVIRONMENT_MS = 10 * 60_000;

export class Jobs {
  readonly queues: Queues;
  readonly fleet: Fleet;
  readonly orders: Orders;
  readonly ledger: Ledger;
  readonly slots: Slots;
  readonly placer: Placer;
  readonly rows: Rows;
  readonly sequel: Sequel;
  private readonly feeder: Feeder;
  /** By node: for how long it has been away while this controller was there. */
  private readonly absences = new Map<string, number>();
  private backSince = now();
  private tickedAt = now();
  private nextPassAt = 0;
  private passedAt = 0;
  private changing = 0;
  /** When the log last held no environment of an ended job, as far as this term knows. */
  private cleanAt = now();
  private readonly steps: ClockSteps;
  private passTimer: NodeJS.Timeout | undefined;

  constructor(private readonly parts: Parts) {
    const { state, presence, nodeSets } = parts;
    this.steps = new ClockSteps(state.jobs);
    this.queues = new Queues(state, nodeSets);
    this.fleet = new Fleet(state, presence, this.queues);
    this.orders = new Orders(parts, this.fleet, this.queues, (attempts) => this.takeBack(attempts));
    this.ledger = new Ledger(parts, this.orders);
    this.slots = new Slots(state.jobs, this.ledger);
    this.feeder = new Feeder(state.jobs, this.fleet, this.ledger, this.orders);
    this.placer = new Placer(state, this.queues, this.fleet, this.ledger, this.slots, this.feeder);
    this.rows = new Rows(state, (set) => this.placer.reasonOf(set.likeness));
    this.sequel = new Sequel(parts, this.ledger, this.orders, new Notices(parts, this.queues, this.rows));
    this.slots.renewAll();
  }

  /** Call before a time is stored, or compared with a stored one. */
  followClock(): void {
    const clockStepped = this.steps.take();
    if (clockStepped === 0) return;
    this.ledger.record({ clockStepped });
    this.placer.shift(clockStepped);
  }

  /** Draws the consequences of all changes so far, and places what fits. */
  advance(): void {
    this.followClock();
    const isFollowed = this.sequel.follow();
    const began = performance.now();
    if (!isFollowed) this.advanceIn(0);
    if (this.changing > 0 && began - this.passedAt < LONGEST_CHANGE_MS) return;
    if (began < this.nextPassAt) return void this.advanceIn(this.nextPassAt - began);
    this.placer.pass();
    this.passedAt = began;
    const cost = performance.now() - began;
    this.nextPassAt = cost > CHEAP_PASS_MS ? began + cost * (1 + REST_PER_PASS) : 0;
    if (!this.sequel.follow()) this.advanceIn(0);
  }

  private advanceIn(ms: number): void {
    this.passTimer ??= setTimeout(() => {
      this.passTimer = undefined;
      if (!this.parts.signal.aborted) this.parts.inBackground(async () => this.advance());
    }, ms).unref();
  }

  /** Makes a user's changes to many jobs. Nothing is placed meanwhile, or a job could start just before its cancel. */
  async change(steps: Iterable<void>): Promise<void> {
    this.followClock();
    this.changing++;
    try {
      await inSlices(steps);
    } finally {
      this.changing--;
    }
    this.advance();
  }

  /** The controller is back after a break in its connection, or a pause. */
  rejoin(): void {
    this.backSince = now();
    this.absences.clear();
    this.slots.renewAll();
  }

  /** Does what depends on time, load and presence, which no event announces. */
  tick(): void {
    const { state, journal } = this.parts;
    this.followClock();
    const elapsed = Math.min(now() - this.tickedAt, LONGEST_TICK_MS);
    this.tickedAt = now();
    for (const node of this.absences.keys()) if (!state.jobs.open.has(node)) this.absences.delete(node);
    for (const [node, jobs] of [...state.jobs.open]) {
      // Its agent cannot tell of ends, so the node counts as away.
      const isStuck = this.fleet.isStuck(node);
      if (isStuck) for (const job of [...jobs]) this.orders.pursue(job);
      if (this.fleet.contactOf(node) && !isStuck) this.tend(node, [...jobs]);
      else if (now() - this.backSince > RECONNECT_MS) this.countAbsence(node, [...jobs], elapsed);
    }
    this.slots.sweep();
    this.advance();
    this.sequel.trimHistory();
    if (!state.jobs.isLogStale) this.cleanAt = now();
    else if (now() - this.cleanAt > STALE_ENVIRONMENT_MS) journal.snapshot();
  }

  /** Takes a node's report, and returns what the reply asks of it. */
  reported(name: string, { score }: wire.Report): wire.ReportReply.$Properties {
    const node = tokenOf(name);
    const { marks } = this.parts.state.jobs;
    if (!marks.get(node)?.score && Number.isFinite(score) && score > 0) {
      this.ledger.record({ marks: new wire.NodeMarks({ ...marks.get(node), node, score }) });
    }
    const wantAttempts = !this.fleet.contactOf(node);
    return { wantScore: !marks.get(node)?.score, diskPaths: this.queues.diskPaths(node), wantAttempts };
  }

  /** Resolves once the nodes have answered for the held and cancelled jobs that wait ahead, or none can start any more. */
  recalled(sets: JobSet[]): Promise<void> {
    const { ahead } = this.parts.state.jobs;
    const isWanted = (job: wire.StoredJob): boolean => job.state === "held" || job.cancelledAt > 0;
    const owes = (set: JobSet): boolean =>
      [...(ahead.get(set)?.values() ?? [])].some((jobs) => [...jobs].some(isWanted));
    const owing = sets.filter(owes);
    return this.sequel.waiters.until(owing, () => !owing.some(owes), AHEAD_LIFE_MS);
  }

  heard(name: string, jobNews: wire.JobNews): void {
    const { instance, store, attempts, full } = jobNews;
    const node = tokenOf(name);
    const { presence, state } = this.parts;
    if (presence.lastSighting(node)?.report.instance !== instance) {
      throw new TooEarlyError(`the controller has no report from this agent of ${name} yet`);
    }
    this.followClock();
    if (full || this.fleet.contactOf(node)) this.fleet.meet(node, jobNews);
    this.absences.delete(node);
    for (const news of attempts) this.take(node, store, news);
    // After the ends, since most successors have ended too.
    for (const { successor } of attempts) this.takeStart(node, store, successor);
    if (full) {
      const listed = new Set(attempts.map(({ attempt }) => attempt));
      for (const job of state.jobs.open.get(node) ?? []) {
        if (!listed.has(job.attemptId)) this.orders.miss(job.attemptId);
        this.orders.pursue(job);
      }
    }
    this.advance();
  }

  private take(node: string, store: string, news: wire.AttemptNews): void {
    const table = this.parts.state.jobs;
    const { attempt } = news;
    const job = table.attempts.get(attempt);
    if (job?.node !== node) {
      // It is superseded, or its job has left the history.
      const isLive = news.state === RUNNING || news.state === SUSPENDED;
      if (news.state !== DECLINED) this.orders.send(node, isLive ? { attempt, kill: true } : { attempt, forget: true });
      return;
    }
    if (!job.open) return;
    this.orders.heard(attempt);
    const set = table.setOf(job);
    const next = afterNews(set, job, news, store, Date.now());
    if (next !== job) this.ledger.put(next);
    if (next.ended) this.feeder.ended(set, node, next.ended.durationMs);
    else if (news.state === DECLINED && job.ahead) this.feeder.cameBack(set);
    else if (news.state === DECLINED && next.state === "pending") this.fleet.rest(node);
  }

  /** The attempt has taken over the slot of one that has ended, so that slot was never free. */
  private takeStart(node: string, store: string, attempt: string): void {
    const table = this.parts.state.jobs;
    const job = table.attempts.get(attempt);
    if (job?.node !== node || !job.open || job.confirmed) return;
    const next = afterNews(table.setOf(job), job, new wire.AttemptNews({ state: RUNNING }), store, Date.now());
    if (next !== job) this.ledger.put(next);
  }

  private takeBack(attempts: string[]): void {
    this.followClock();
    for (const attempt of attempts) {
      const job = this.parts.state.jobs.attempts.get(attempt);
      if (!job?.open || job.confirmed) continue;
      this.fleet.rest(job.node);
      this.ledger.put(afterDecline(job, Date.now()));
    }
    this.advance();
  }

  private tend(node: string, jobs: wire.StoredJob[]): void {
    this.absences.delete(node);
    const view = this.fleet.view(node);
    for (const job of jobs) {
      const { queue } = this.parts.state.jobs.setOf(job).demand;
      const queueStop = isPlaced(job.state) ? (suspension(this.queues.ofJob(queue), view, Date.now()) ?? "") : "";
      if (queueStop === job.queueStop) this.orders.pursue(job);
      else this.ledger.put(amend(job, { queueStop }));
    }
  }

  private countAbsence(node: string, jobs: wire.StoredJob[], elapsed: number): void {
    const { state, options } = this.parts;
    // It may have left at the very end of the first interval.
    const absence = (this.absences.get(node) ?? -elapsed) + elapsed;
    this.absences.set(node, absence);
    if (absence < options.lostAfterMs) return;
    this.fleet.giveUp(node);
    const cause = this.fleet.isStuck(node) ? "its node's keeper was out of service" : "its node stayed away";
    const reason = `${cause} for ${options.lostAfterMs / 1000} s`;
    for (const job of jobs) {
      if (isPlaced(job.state) || isAhead(job))
        this.ledger.put(afterAbsence(state.jobs.setOf(job), job, reason, Date.now()));
    }
  }
}
