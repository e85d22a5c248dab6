// A controller stands by, following the log, until no leader answers; then it leads until another writes to the log.

import { setTimeout as delay } from "node:timers/promises";
import { RequestError } from "@nats-io/nats-core";
import { destination, pino } from "pino";
import { messageOf, UnavailableError } from "../proto/errors.ts";
import { isReplicated } from "../proto/failover.ts";
import type { Endpoint } from "../proto/http-endpoint.ts";
import { announceReady } from "../proto/ready.ts";
import { subjects } from "../proto/subjects.ts";
import { now } from "./clock.ts";
import { Follower, type Start } from "./follower.ts";
import { LEASE_MS } from "./journal.ts";
import { counts } from "./metrics/counts.ts";
import { Routes } from "./metrics/routes.ts";
import { MissingStateError, UnreadableLogError } from "./replay.ts";
import { type ControllerOptions, openSite, type Site } from "./site.ts";
import { REMEDY, StateFault } from "./state-fault.ts";
import { askBroker } from "./survivors.ts";
import { lead } from "./term.ts";

const PING_EVERY_MS = 250;
// A leader that is connected but silent for this long is replaced. By then its lease has run out.
const PING_PATIENCE_MS = LEASE_MS + 1500;
const RETRY_MS = 200;
const MOVE_MS = 400;
// The longest wait between two attempts to reconnect, and a little more.
const RETURN_MS = 3000;
// Time for each of three replicas to serve the log in turn.
const EVERY_REPLICA_MS = 12_000;
// Each attempt reads the whole log.
const FAULT_RETRY_MS = 1000;

/** The leader's name, or undefined if there is none or it stays silent. */
async function findLeader({ bus, options }: Site): Promise<string | undefined> {
  const asked = now();
  try {
    return (await bus.request(subjects.leader, options.name, { timeout: PING_PATIENCE_MS })).string();
  } catch (error) {
    if (error instanceof RequestError && error.isNoResponders()) return undefined;
    const waited = now() - asked;
    // An early or late failure speaks of this controller's connection or of its own pause, not of the leader.
    if (waited > LEASE_MS && waited < 2 * PING_PATIENCE_MS) return undefined;
    throw error;
  }
}

/**
 * A leader that is moving to another broker is unknown to ours for a moment. And after a broker's restart the leader may
 * be slower to return than this controller, with writes that the broker has lost.
 */
async function findLeaderAgain(site: Site, asked: number, expectedUntil: number): Promise<string | undefined> {
  const isMoving = isReplicated(site.bus) && now() - asked <= MOVE_MS;
  for (const until = Math.max(expectedUntil, isMoving ? now() + MOVE_MS : 0); now() < until; ) {
    await delay(MOVE_MS);
    const leader = await findLeader(site);
    if (leader !== undefined) return leader;
  }
  return undefined;
}

class Turns {
  private readonly follower: Follower;
  private readonly fault: StateFault;
  /** The leader that this controller stands by for. */
  private known: string | undefined;
  /** Another controller may have led until the broker went away. */
  private expectsLeader: boolean;
  private reconnectedAt: number;

  constructor(
    private readonly site: Site,
    private readonly routes: Routes,
  ) {
    this.expectsLeader = site.mark.read() !== undefined;
    this.reconnectedAt = site.hasWaited || site.mark.isAfterReboot ? now() : Number.NEGATIVE_INFINITY;
    this.fault = new StateFault(site.bus);
    this.follower = new Follower({
      stream: site.stream,
      mark: site.mark,
      // `ctl init` gives the account one signing key, and the first leader adds more.
      hasBeenLed: async () => ((await askBroker(site.system, site.home.authority))?.issuers.length ?? 0) > 1,
      graceMs: () => (site.stream.replicated ? EVERY_REPLICA_MS : RETURN_MS),
      startEmpty: site.options.startEmpty,
    });
    site.links.addEventListener("reconnect", () => {
      this.reconnectedAt = now();
    });
  }

  async take(): Promise<never> {
    const { site, follower } = this;
    let complaint = "";
    for (;;) {
      try {
        const start = await this.standBy();
        await site.replicas.ensureNoneIsPast(start.from.position);
        this.fault.clear();
        this.known = undefined;
        this.expectsLeader = false;
        complaint = "";
        follower.handOver();
        await lead(site, follower, start, this.routes);
      } catch (error) {
        if (error instanceof UnreadableLogError) throw error;
        if (messageOf(error) !== complaint) site.log.warn(`not leading: ${messageOf(error)}`);
        complaint = messageOf(error);
        const isFault = error instanceof MissingStateError && follower.isOverdue;
        if (isFault && this.fault.raise(complaint)) {
          site.log.error(`${complaint}: ${REMEDY}`);
          announceReady();
        }
        await delay((isFault ? FAULT_RETRY_MS : RETRY_MS) * (1 + Math.random()));
      }
    }
  }

  /** Returns once no leader answers. */
  private async standBy(): Promise<Start> {
    const { site } = this;
    for (;;) {
      // In this order, a leader that appears after the ping has moved the log on, and the claim fails.
      const prepare = await this.follower.catchUp();
      const asked = now();
      const expectedUntil = this.expectsLeader ? this.reconnectedAt + RETURN_MS : 0;
      const leader = (await findLeader(site)) ?? (await findLeaderAgain(site, asked, expectedUntil));
      if (leader === undefined) return prepare();
      this.fault.clear();
      site.mark.isAfterReboot = false;
      if (leader !== this.known) {
        site.log.info({ leader }, "standing by");
        announceReady();
      }
      this.known = leader;
      this.expectsLeader = true;
      await delay(PING_EVERY_MS);
    }
  }
}

/** Runs until the process ends, or throws if the broker turns the controller away for good. */
export async function runController(options: ControllerOptions, endpoint?: Endpoint): Promise<never> {
  const log = pino({ name: options.name }, destination({ fd: 2, sync: true }));
  for (const signal of ["SIGTERM", "SIGINT"]) {
    // Whatever was acknowledged is in the log, so there is nothing to save.
    process.once(signal, () => {
      log.info({ signal }, "stopping");
      process.exit(0);
    });
  }
  const routes = new Routes();
  if (endpoint) await routes.serve(endpoint, log);
  const site = await openSite(options, log);
  site.links.addEventListener("reconnect", () => counts.reconnects.inc());
  const cause = await Promise.race([new Turns(site, routes).take(), site.bus.closed(), site.system.closed()]);
  throw new UnavailableError(`the broker closed the controller's connection${cause ? `: ${messageOf(cause)}` : ""}`);
}
