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
import { LEASE_MS } from "./journal.ts";
import { counts } from "./metrics/counts.ts";
import { Routes } from "./metrics/routes.ts";
import { Replay, UnreadableLogError } from "./replay.ts";
import { type ControllerOptions, openSite, type Site } from "./site.ts";
import type { State } from "./state.ts";
import { lead } from "./term.ts";

const PING_EVERY_MS = 250;
// A leader that is connected but silent for this long is replaced. By then its lease has run out.
const PING_PATIENCE_MS = LEASE_MS + 1500;
const RETRY_MS = 200;
const MOVE_MS = 400;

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

/** A leader that is moving to another broker is unknown to ours for a moment. */
async function findLeaderAgain(site: Site, asked: number): Promise<string | undefined> {
  if (!isReplicated(site.bus) || now() - asked > MOVE_MS) return undefined;
  await delay(MOVE_MS);
  return findLeader(site);
}

async function standBy(site: Site, replay: Replay): Promise<State> {
  let known: string | undefined;
  for (;;) {
    // In this order, a leader that appears after the ping has moved the log on, and the claim fails.
    const state = await replay.catchUp();
    const asked = now();
    const leader = (await findLeader(site)) ?? (await findLeaderAgain(site, asked));
    if (leader === undefined) return state;
    if (leader !== known) site.log.info({ leader }, "standing by");
    if (known === undefined) announceReady();
    known = leader;
    await delay(PING_EVERY_MS);
  }
}

async function takeTurns(site: Site, routes: Routes): Promise<never> {
  let replay = new Replay(site.stream);
  let complaint = "";
  for (;;) {
    try {
      const state = await standBy(site, replay);
      await site.replicas.ensureNoneIsPast(replay.position);
      const claimed = replay;
      // A leader's state runs ahead of the log, so it is of no use afterwards.
      replay = new Replay(site.stream);
      complaint = "";
      await lead(site, claimed, state, routes);
    } catch (error) {
      if (error instanceof UnreadableLogError) throw error;
      if (messageOf(error) !== complaint) site.log.warn(`not leading: ${messageOf(error)}`);
      complaint = messageOf(error);
      await delay(RETRY_MS * (1 + Math.random()));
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
  const cause = await Promise.race([takeTurns(site, routes), site.bus.closed(), site.system.closed()]);
  throw new UnavailableError(`the broker closed the controller's connection${cause ? `: ${messageOf(cause)}` : ""}`);
}
