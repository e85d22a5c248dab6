import type { Logger } from "pino";
import { verbs } from "../proto/api.ts";
import { DeniedError, messageOf } from "../proto/errors.ts";
import type { Link } from "../proto/link.ts";
import { wire } from "../proto/messages.ts";
import { type AskOptions, ask } from "../proto/request.ts";
import { ControllerClock, localNow } from "./clock.ts";
import { readFacts, readLoad } from "./facts.ts";
import { FreeDisk } from "./jobs/free-disk.ts";
import { measureScore } from "./score.ts";

const RETRY_MS = 1000;
// A first exchange that is slow leaves the clock uncertain, and is soon repeated.
const MOST_DOUBT_MS = 2000;
const LEAST_TIMEOUT_MS = 10_000;
const OUTCOMES_PER_REQUEST = 1000;

const jittered = (ms: number, random: () => number = Math.random): number => ms * (0.75 + random() / 2);

/**
 * The more nodes a run has, the longer their outcomes keep out of the way of its output.
 * They then reach the controller at about 1,000 a second.
 */
export function outcomeDelayMs(nodes: number, random: () => number = Math.random): number {
  return jittered(Math.min(nodes * 16, 4000), random) + random() * nodes;
}

export interface ReporterEvents {
  /** What keeps the node out of service now. */
  faults(): wire.NodeFault[];
  /** The controller has accepted a report. */
  accepted(reply: wire.ReportReply): void;
  /** The controller will not have this agent. */
  refused(error: DeniedError): void;
}

/** Tells the controller that this agent is up, how loaded the node is, and how its runs ended. */
export class Reporter {
  readonly clock = new ControllerClock();
  readonly #facts: wire.Facts;
  readonly #disk = new FreeDisk();
  /** Undefined until the controller has asked for it, and 0 while it is measured. */
  #score: number | undefined;
  /** Runs whose outcome the controller has not acknowledged; no value while they are under way. */
  readonly #runs = new Map<string, wire.Ended | undefined>();
  #reportTimer: NodeJS.Timeout | undefined;
  #outcomeTimer: NodeJS.Timeout | undefined;
  #lastProblem = "";
  /** Longer in a large fleet, whose repeats would keep a busy controller busy. */
  #retryMs = RETRY_MS;

  constructor(
    private readonly link: Link,
    private readonly identity: { node: string; instance: string; resources: Record<string, number> },
    private readonly log: Logger,
    private readonly events: ReporterEvents,
  ) {
    this.#facts = readFacts(identity.resources);
  }

  /** For requests that the agent repeats itself. In a large fleet, copies sent meanwhile would swamp a slow controller. */
  get asking(): AskOptions {
    return {
      patienceMs: 0,
      timeoutMs: this.#retryMs > RETRY_MS ? Math.max(LEAST_TIMEOUT_MS, 4 * this.#retryMs) : undefined,
    };
  }

  async report(): Promise<void> {
    const next = await this.#exchange();
    clearTimeout(this.#reportTimer);
    this.#reportTimer = setTimeout(() => void this.report(), jittered(next));
  }

  /** Returns the time until the next report. */
  async #exchange(): Promise<number> {
    if (!this.link.connected) return this.#retryMs;
    const { node, instance } = this.identity;
    try {
      const freeDisk = await this.#disk.read();
      const runs = [...this.#runs.keys()];
      const readings = {
        facts: this.#facts,
        load: readLoad(),
        score: this.#score,
        freeDisk,
        faults: this.events.faults(),
      };
      const report = new wire.Report({ instance, ...readings, runs, clock: Date.now() });
      const asked = localNow();
      const reply = await ask(this.link.bus, node, verbs.report, report, this.asking);
      const answered = localNow();
      this.clock.observe(reply.now, asked, answered);
      this.#lastProblem = "";
      this.#retryMs = Math.max(RETRY_MS, reply.spreadMs / 4);
      this.events.accepted(reply);
      if (reply.wantScore && this.#score === undefined) void this.#benchmark();
      if (this.#disk.watch(reply.diskPaths)) return 0;
      return this.clock.doubtMs > MOST_DOUBT_MS ? this.#retryMs : Math.max(reply.intervalMs, RETRY_MS);
    } catch (error) {
      if (error instanceof DeniedError) this.events.refused(error);
      else if (messageOf(error) !== this.#lastProblem) this.log.warn(`cannot report: ${messageOf(error)}`);
      this.#lastProblem = messageOf(error);
      return this.#retryMs;
    }
  }

  async #benchmark(): Promise<void> {
    this.#score = 0;
    this.#score = await measureScore();
    await this.report();
  }

  began(run: string): void {
    if (!this.#runs.has(run)) this.#runs.set(run, undefined);
  }

  ended(dispatch: wire.Dispatch, ended: wire.Ended): void {
    this.#runs.set(dispatch.run, ended);
    this.#outcomeTimer ??= setTimeout(() => void this.sendOutcomes(), outcomeDelayMs(dispatch.size));
  }

  async sendOutcomes(): Promise<void> {
    const ready = (): wire.Outcome[] =>
      [...this.#runs].flatMap(([run, ended]) => (ended ? [new wire.Outcome({ run, ended })] : []));
    const outcomes = ready().slice(0, OUTCOMES_PER_REQUEST);
    let wait = 0;
    try {
      const request = new wire.Outcomes({ outcomes });
      if (outcomes.length > 0) await ask(this.link.bus, this.identity.node, verbs.outcomes, request, this.asking);
      for (const { run } of outcomes) this.#runs.delete(run);
    } catch (error) {
      this.log.debug(`outcomes wait for the controller: ${messageOf(error)}`);
      wait = jittered(this.#retryMs);
    }
    this.#outcomeTimer = ready().length > 0 ? setTimeout(() => void this.sendOutcomes(), wait) : undefined;
  }
}
