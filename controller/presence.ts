// Which agent instance is up on which node. None of it is stored: a new leader calls the roll.
import { setTimeout as delay } from "node:timers/promises";
import type { NatsConnection } from "@nats-io/nats-core";
import { DeniedError } from "../proto/errors.ts";
import { wire } from "../proto/messages.ts";
import { nameOf, tokenOf } from "../proto/names.ts";
import { subjects } from "../proto/subjects.ts";
import { now } from "./clock.ts";
import { deliver } from "./deliver.ts";
import { TooEarlyError } from "./handler.ts";
import type { State } from "./state.ts";

const REPORT_EVERY_MS = 5000;
// Big fleets report less often, to stay at this many reports a second.
const REPORTS_PER_SECOND = 200;
// Agents that lost their broker come back at this rate, but well within the default of `--lost-after`.
const RETURNS_PER_SECOND = 500;
const LONGEST_SPREAD_MS = 20_000;
const MISSED_REPORTS = 3;
// Agents reconnect with jitter. This is long enough for that, and well within a client's patience.
const ROLL_CALL_MS = 4000;
// A large fleet's answers may still be queued by then. The call goes on while this many come in each further step.
const BUSY_ROLL = { answers: 50, stepMs: 500, longestMs: 8000 };
// How long an instance that is still subscribed may stay silent before another replaces it.
const CHALLENGE_MS = 5000;
const MAX_CONTENDERS = 16;
// With several brokers, a disconnect event can overtake the news that the subscription is gone.
const SECOND_PROBE_MS = 500;

const PROBE = new Uint8Array();
const REPORT_NOW = wire.Order.encode(new wire.Order({ report: true })).finish();

export interface Sighting {
  report: wire.Report;
  /** By the controller's clock. */
  at: number;
  /** By the wall clock. */
  time: number;
  gone: boolean;
  /** Other instances that have claimed the name: since when, and which report was the latest then. */
  contenders: Map<string, { since: number; report: wire.Report }>;
}

export class Presence {
  private readonly sightings = new Map<string, Sighting>();
  /** Nodes that have not answered the roll call, each with those who wait for it. */
  private awaited = new Map<string, (() => void)[]>();
  private rollCallEnd: NodeJS.Timeout | undefined;
  private readonly suspects: string[] = [];
  private rollCalledAt = now();

  constructor(
    private readonly bus: NatsConnection,
    private readonly inbox: string,
    private readonly state: State,
  ) {}

  get intervalMs(): number {
    return Math.max(REPORT_EVERY_MS, Math.ceil((this.state.nodes.size * 1000) / REPORTS_PER_SECOND));
  }

  get spreadMs(): number {
    return Math.min(LONGEST_SPREAD_MS, Math.ceil((this.state.nodes.size * 1000) / RETURNS_PER_SECOND));
  }

  lastSighting(node: string): Sighting | undefined {
    return this.sightings.get(tokenOf(node));
  }

  /** Empty if the node is down. */
  instanceOf(node: string): string {
    const seen = this.lastSighting(node);
    return seen && !seen.gone && now() - seen.at < MISSED_REPORTS * this.intervalMs ? seen.report.instance : "";
  }

  /** What keeps a node that is up out of service. */
  faultsOf(node: string): wire.NodeFault[] {
    const faults = this.lastSighting(node)?.report.faults ?? [];
    return faults.length > 0 && this.instanceOf(node) === "" ? [] : faults;
  }

  /** Down for longer than a reconnect takes, while this controller was there to hear it. */
  staysDown(node: string, atLeastMs = 0): boolean {
    const heard = Math.max(this.lastSighting(node)?.at ?? 0, this.rollCalledAt);
    return now() - heard >= Math.max(MISSED_REPORTS * this.intervalMs, atLeastMs);
  }

  /** Reports wait while the log cannot be reached, and that time is not held against the nodes. */
  excuse(ms: number): void {
    for (const [token, seen] of this.sightings) {
      if (this.instanceOf(nameOf(token))) seen.at = Math.min(seen.at + ms, now());
    }
  }

  callRoll(): void {
    const earlier = this.awaited;
    this.awaited = new Map([...this.state.nodes.keys()].map((token) => [token, earlier.get(token) ?? []]));
    this.rollCalledAt = now();
    clearTimeout(this.rollCallEnd);
    this.rollCallEnd = setTimeout(() => this.endRollCallSoon(), ROLL_CALL_MS - BUSY_ROLL.stepMs).unref();
    this.bus.publish(subjects.rollCall, REPORT_NOW);
  }

  private endRollCallSoon(): void {
    const before = this.awaited.size;
    this.rollCallEnd = setTimeout(() => {
      const isBusy = before - this.awaited.size >= BUSY_ROLL.answers;
      if (isBusy && now() - this.rollCalledAt < BUSY_ROLL.longestMs) return this.endRollCallSoon();
      const silent = [...this.awaited.keys()];
      for (const token of silent) this.release(token);
      void this.probe(silent);
    }, BUSY_ROLL.stepMs).unref();
  }

  /** Returns once each of the nodes has answered the roll call, or has had the time to. */
  async heardFrom(nodes: string[]): Promise<void> {
    const queues = nodes.flatMap((node) => {
      const queue = this.awaited.get(tokenOf(node));
      return queue ? [queue] : [];
    });
    await Promise.all(queues.map((queue) => new Promise<void>((resolve) => queue.push(resolve))));
  }

  /** Throws if another live instance holds the name. */
  async accept(node: string, report: wire.Report): Promise<void> {
    const token = tokenOf(node);
    for (;;) {
      const holder = this.sightings.get(token)?.report.instance ?? report.instance;
      if (holder === report.instance) break;
      const order = { subject: subjects.order(node, holder), payload: REPORT_NOW };
      const isGone = (await deliver(this.bus, this.inbox, [order])).length > 0;
      const seen = this.sightings.get(token);
      if (seen?.report.instance !== holder) continue;
      if (!isGone) this.challenge(node, seen, report.instance);
      break;
    }
    const earlier = this.sightings.get(token);
    const contenders = earlier?.report.instance === report.instance ? earlier.contenders : new Map();
    this.sightings.set(token, { report, at: now(), time: Date.now(), gone: false, contenders });
    this.release(token);
  }

  /** The broker says that a connection with the node's key has closed, which may not be its agent's. */
  async suspect(node: string): Promise<void> {
    // Those whose news came in one read are probed together: a whole rack may have gone.
    if (this.suspects.push(node) > 1) return;
    await new Promise(setImmediate);
    const nodes = this.suspects.splice(0);
    await this.probe(nodes);
    await delay(SECOND_PROBE_MS);
    await this.probe(nodes);
  }

  forget(node: string): void {
    this.sightings.delete(tokenOf(node));
    this.release(tokenOf(node));
  }

  private challenge(node: string, holder: Sighting, instance: string): void {
    const { contenders } = holder;
    const claim = contenders.get(instance) ?? { since: now(), report: holder.report };
    if (claim.report !== holder.report) {
      contenders.delete(instance);
      throw new DeniedError(
        `another agent is already running as ${node}: stop it, or give this one its own credential`,
      );
    }
    if (now() - claim.since >= CHALLENGE_MS) return;
    if (!contenders.has(instance) && contenders.size >= MAX_CONTENDERS) contenders.clear();
    contenders.set(instance, claim);
    throw new TooEarlyError(`an earlier agent of ${node} is still connected: waiting to see whether it is alive`);
  }

  private async probe(nodes: string[]): Promise<void> {
    const orders = nodes.flatMap((node) => {
      const seen = this.lastSighting(node);
      return seen && !seen.gone ? [{ seen, subject: subjects.order(node, seen.report.instance), payload: PROBE }] : [];
    });
    // A report that arrives meanwhile makes a new sighting, which this leaves alone.
    for (const { seen } of await deliver(this.bus, this.inbox, orders)) seen.gone = true;
  }

  private release(token: string): void {
    for (const resolve of this.awaited.get(token) ?? []) resolve();
    this.awaited.delete(token);
  }
}
