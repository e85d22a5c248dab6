// One stretch of leading, from the append that claims the log until that claim is lost.

import type { Msg, NatsConnection } from "@nats-io/nats-core";
import { messageOf } from "../proto/errors.ts";
import { wire } from "../proto/messages.ts";
import { announceReady } from "../proto/ready.ts";
import { subjects } from "../proto/subjects.ts";
import { Auditor } from "./auditor.ts";
import { now } from "./clock.ts";
import type { Follower, Start } from "./follower.ts";
import { Jobs } from "./jobs/index.ts";
import type { Parts } from "./jobs/parts.ts";
import { eventOf } from "./jobs/table.ts";
import { Joins } from "./joins.ts";
import { Journal, LEASE_MS } from "./journal.ts";
import type { Leader } from "./leader.ts";
import { FencedError } from "./log-stream.ts";
import { CountedRuns } from "./metrics/counts.ts";
import type { Routes } from "./metrics/routes.ts";
import { Scrapes } from "./metrics/scrapes.ts";
import { NodeSets } from "./node-sets.ts";
import { Peers } from "./peers.ts";
import { Presence } from "./presence.ts";
import { Allowances } from "./rate.ts";
import { Revocations } from "./revocations.ts";
import { answerSeal, sealSubject } from "./seal.ts";
import { ALL_REQUESTS, serve } from "./serve.ts";
import type { Site } from "./site.ts";

const TICK_MS = LEASE_MS / 2;
// A gap between ticks this long means that the controller was stopped, not that its nodes fell silent.
const PAUSE_MS = 5000;
// On nats-server 2.9 a power cut can undo the last submissions. Whoever waits for one must not be told of another job
// under its id, so more ids are skipped than can be given out in that time.
const UNDONE_JOB_IDS = 1000;
const ENVELOPE_BYTES = 1024;
const DEFAULT_PAYLOAD = 1 << 20;

function assemble(
  site: Site,
  { state, from, loss, isRewound }: Start,
  term: AbortController,
  inBackground: Parts["inBackground"],
): Leader {
  const { bus, system, stream, home, log, options } = site;
  const inbox = subjects.inbox("controller", home.profile.credential.name);
  const maxBytes = (bus.info?.max_payload ?? DEFAULT_PAYLOAD) - ENVELOPE_BYTES;
  const { snapshotEvery, retention } = options;
  const journal = new Journal({
    stream,
    state,
    from,
    loss,
    maxBatchBytes: maxBytes,
    snapshotEvery,
    term,
    onRepair: (finding) => log.error(`${finding}; the state is stored again`),
  });
  const presence = new Presence(bus, inbox, state);
  const auditor = new Auditor(state.audit, journal, retention);
  const shared = { bus, inbox, maxBytes, log, state, journal, presence, nodeSets: new NodeSets(state) };
  return {
    ...shared,
    authority: home.authority,
    stream,
    rewoundFor: isRewound ? loss : undefined,
    peers: new Peers(options.name),
    allowances: new Allowances(),
    auditor,
    jobs: new Jobs({ ...shared, options: options.jobs, notify: site.notify, signal: term.signal, inBackground }),
    runs: new CountedRuns(state.audit, journal, presence),
    joins: new Joins(presence, options.jobs.lostAfterMs),
    scrapes: new Scrapes(bus, inbox, presence),
    revocations: new Revocations({ bus, system }, home.authority, state, journal, auditor),
  };
}

function addFirstAdmin({ auditor }: Leader, admin: { name: string; key: string }): void {
  const userAdded = new wire.User({ name: admin.name, key: admin.key, allow: "*", accounts: ["*"], admin: true });
  const note = { action: "user.add", what: `${admin.name} (the first admin)`, nodes: "*", account: "*" };
  auditor.record(admin.name, note, [new wire.LogEvent({ userAdded })]);
}

async function noteDisconnect({ state, presence }: Leader, message: Msg): Promise<void> {
  const key = message.json<{ client?: { user?: string } }>().client?.user;
  const holder = state.holders.get(key ?? "");
  if (holder?.kind === "node") await presence.suspect(holder.name);
}

function ticker(leader: Leader): () => Promise<void> {
  let last = now();
  return async () => {
    if (now() - last > PAUSE_MS) {
      leader.presence.callRoll();
      leader.jobs.rejoin();
    }
    if (leader.journal.isChecking) leader.presence.excuse(TICK_MS);
    last = now();
    await leader.journal.check();
    leader.runs.sweep();
    leader.jobs.tick();
    leader.state.audit.compact();
    leader.auditor.trim();
    await leader.revocations.enforce();
    await leader.revocations.remind();
  };
}

/** Claims the log as `follower` last saw it, and leads. It ends by throwing the reason why it leads no more. */
export async function lead(site: Site, follower: Follower, start: Start, routes: Routes): Promise<never> {
  const { state, from } = start;
  const { bus, system, links, home, log, options } = site;
  const term = new AbortController();
  const { signal } = term;
  const ended = new Promise<void>((resolve) => signal.addEventListener("abort", () => resolve()));
  let lastLogged: unknown;
  const inBackground = (work: () => Promise<unknown> | undefined): void => {
    (async () => work())().catch((error: unknown) => {
      // Many ticks may have waited for the one thing that failed.
      if (!signal.aborted && error !== lastLogged) log.warn(messageOf(error));
      lastLogged = error;
    });
  };
  const leader = assemble(site, start, term, inBackground);
  const { journal, presence, revocations } = leader;
  const listen = (on: NatsConnection, subject: string, take: (message: Msg) => Promise<unknown>): void => {
    const subscription = on.subscribe(subject, {
      callback: (error, message) => (error ? term.abort(error) : inBackground(() => take(message))),
    });
    void ended.then(() => subscription.unsubscribe());
  };
  try {
    // Before the claim, so that no standby sees the claim and no leader.
    listen(bus, subjects.leader, async (ping) => {
      ping.respond(options.name);
      leader.peers.heard(ping.string());
    });
    listen(bus, subjects.logGap, async (report) => {
      journal.noteGap();
      report.respond();
    });
    journal.record([]);
    await journal.settled();
    if (state.users.size === 0) addFirstAdmin(leader, home.admin);
    if (site.mark.isAfterReboot && /^2\.9\./.test(bus.info?.version ?? "")) {
      journal.record([eventOf({ lastId: state.jobs.lastId + UNDONE_JOB_IDS })]);
    }
    site.mark.isAfterReboot = false;
    listen(system, subjects.disconnects(home.authority.accountKey), (event) => noteDisconnect(leader, event));
    listen(bus, sealSubject(home.profile.credential.name), async (request) => {
      request.respond(await answerSeal(leader, request.data));
    });
    listen(bus, ALL_REQUESTS, (request) => serve(leader, request));
    const rejoin = (): void => {
      journal.doubt();
      revocations.doubt();
      leader.jobs.rejoin();
      presence.callRoll();
    };
    links.addEventListener("reconnect", rejoin, { signal });
    links.addEventListener("disconnect", () => journal.doubt(), { signal });
    presence.callRoll();
    const tick = ticker(leader);
    const noteMark = (): void => {
      if (journal.place) site.mark.note(journal.place);
    };
    const timer = setInterval(() => {
      noteMark();
      inBackground(tick);
      inBackground(() => journal.watch(site.replicas));
    }, TICK_MS);
    void ended.then(() => clearInterval(timer));
    inBackground(() => revocations.enforce());
    await Promise.all([journal.settled(), bus.flush()]);
    log.info({ position: from.position, nodes: state.nodes.size }, "leading");
    noteMark();
    routes.leads(leader, signal);
    announceReady();
    await ended;
  } catch (error) {
    term.abort(error);
  }
  if (journal.place) follower.remember(state, journal.place, !(signal.reason instanceof FencedError));
  throw signal.reason;
}
