import { access } from "node:fs";
import type { Logger } from "pino";
import { verbs } from "../proto/api.ts";
import { connectBus } from "../proto/connect.ts";
import { DeniedError, messageOf } from "../proto/errors.ts";
import type { Profile } from "../proto/home.ts";
import type { Endpoint } from "../proto/http-endpoint.ts";
import { Link } from "../proto/link.ts";
import { tryDecode, wire } from "../proto/messages.ts";
import { newId } from "../proto/names.ts";
import { ask } from "../proto/request.ts";
import { subjects } from "../proto/subjects.ts";
import { Health } from "./health.ts";
import { Attempts } from "./jobs/attempts.ts";
import { jobServiceFor } from "./jobs/services.ts";
import { Keeper } from "./keeper/client.ts";
import { AgentMetrics } from "./metrics/index.ts";
import { isShortage } from "./process/failure.ts";
import type { startProcess } from "./process/start.ts";
import { Reporter } from "./reporter.ts";
import { Runs } from "./runs.ts";
import { Sessions } from "./sessions.ts";
import { Tails } from "./tails.ts";
import { watchFor } from "./top/service.ts";
import type { tuneAgent, Work } from "./tuning.ts";

export interface AgentOptions {
  profile: Profile;
  log: Logger;
  /** How long a run's client may be silent before its pipes are closed. */
  graceMs: number;
  /** Runs in progress at once, of all users. */
  maxRuns: number;
  /** Whether it may pass a push on to other nodes, and take one from them. */
  relay: boolean;
  /** Where the keeper records sessions and jobs. */
  stateDir: string;
  /** Counts that jobs may ask for. */
  resources: Record<string, number>;
  /** Where to serve metrics. The controller can fetch them without it. */
  endpoint?: Endpoint;
  /** Serves every run in place of this machine, which makes the agent a simulated one. */
  standIn?: typeof startProcess;
  /** For an agent that has its process to itself. */
  tune?: typeof tuneAgent;
  /** Called once, when the controller first accepts this agent. */
  onReady(): void;
}

export interface Agent {
  /** Resolves to the reason if the agent cannot go on. */
  failure: Promise<Error>;
  /** Tells the clients of its runs, and the controller, what it still can. */
  stop(): Promise<void>;
}

function workOf({ attempts, dispatch }: wire.Order): Work {
  if (dispatch?.hasInput) return dispatch.spec?.terminal || dispatch.spec?.session ? "keys" : "heavy";
  return attempts?.orders?.length || dispatch?.spec?.watch ? "heavy" : "light";
}

export async function startAgent({
  profile,
  log,
  graceMs,
  maxRuns,
  relay,
  stateDir,
  resources,
  endpoint,
  standIn,
  tune,
  onReady,
}: AgentOptions): Promise<Agent> {
  const node = profile.credential.name;
  const instance = newId();
  const metrics = new AgentMetrics(log);
  if (endpoint) await metrics.serve(endpoint);
  let spreadMs = 0;
  const bus = await connectBus(profile, {
    waitForBroker: (reason) => log.warn(`waiting for the broker: ${reason}`),
    spreadMs: () => spreadMs,
  });
  let fail: (error: Error) => void = () => {};
  const failure = new Promise<Error>((resolve) => {
    fail = resolve;
  });
  void bus.closed().then((cause) => fail(new DeniedError(`the broker shut out node ${node}: ${messageOf(cause)}`)));

  const link = new Link(bus, (connected) => {
    log.info(connected ? "reconnected to the broker" : "lost the broker; reconnecting");
    tails.linkChanged();
    if (connected) reportAll();
  });
  const tails = new Tails(link);
  // A controller takes news of jobs only after it has accepted a report.
  let owesAttempts = true;
  const reportAll = (): void => {
    owesAttempts = true;
    void reporter.report();
  };
  let ready = false;
  const keeper = new Keeper(stateDir, log);
  const health = new Health(keeper);
  const reporter = new Reporter(link, { node, instance, resources }, log, {
    faults: () => health.faults,
    refused: fail,
    accepted: (reply) => {
      spreadMs = reply.spreadMs;
      if (owesAttempts || reply.wantAttempts) attempts.tellAll();
      owesAttempts = false;
      if (ready) return;
      ready = true;
      log.info({ instance }, "up");
      onReady();
    },
  });
  const attempts = new Attempts({
    node,
    stateDir,
    log,
    isBefore: (deadline) => reporter.clock.isBefore(deadline),
    send: (news) => ask(bus, node, verbs.jobNews, Object.assign(news, { instance }), reporter.asking),
    troubled: () => health.suspect(),
  });
  metrics.watch(link, keeper);
  const sessions = new Sessions(keeper);
  const runs = new Runs(
    {
      link,
      node,
      tails,
      graceMs,
      direct: relay,
      serviceFor: (dispatch) =>
        standIn ??
        watchFor(dispatch) ??
        sessions.serviceFor(dispatch) ??
        jobServiceFor(dispatch, keeper, (id) => attempts.settled(id)),
      mayStart: ({ deadline }) => reporter.clock.isBefore(deadline),
      ended: (dispatch, ended) => {
        if (isShortage(ended)) health.suspect();
        metrics.runEnded(ended);
        reporter.ended(dispatch, ended);
      },
    },
    log,
    maxRuns,
  );

  const noteWork = tune?.();
  const obey = (order: wire.Order | undefined): void => {
    if (order) noteWork?.(workOf(order));
    if (order?.report) void reporter.report();
    for (const each of order?.attempts?.orders ?? []) attempts.obey(new wire.AttemptOrder(each));
    if (order?.scrape) void metrics.answer(link, node, order.scrape);
    if (!order?.dispatch) return;
    const dispatch = new wire.Dispatch(order.dispatch);
    if (!runs.dispatch(dispatch)) return;
    metrics.runBegan();
    reporter.began(dispatch.run);
    log.debug({ run: dispatch.run, user: dispatch.user, account: dispatch.spec?.account }, "dispatch");
  };
  // The answer to a report may share a network read with a dispatch, and must set the clock before that is judged.
  let waiting = 0;
  const defer = (act: () => void): void => {
    waiting++;
    setImmediate(() => {
      waiting--;
      act();
    });
  };
  link.listen(subjects.order(node, instance), (_, payload) => defer(() => obey(tryDecode(wire.Order, payload))));
  // What a client sends must not pass the dispatch that came before it.
  link.listen(subjects.toAgent(node, instance, "*", "*"), (subject, payload) =>
    waiting > 0 ? defer(() => runs.receive(subject, payload)) : runs.receive(subject, payload),
  );
  link.listen(subjects.rollCall, reportAll);
  if (!standIn) {
    // Node starts its threads for files on first use, and aborts if the node is out of processes by then.
    access("/", () => {});
    health.watch(() => {
      const causes = health.faults.map(({ cause }) => cause).join("; ");
      if (causes) log.warn(`out of service: ${causes}`);
      else log.info("in service again");
      reportAll();
    });
  }
  void reporter.report();

  return {
    failure,
    async stop() {
      health.stop();
      runs.abandonAll("the agent was stopped");
      await Promise.all([reporter.sendOutcomes(), attempts.stop()]);
      await bus.flush();
    },
  };
}
