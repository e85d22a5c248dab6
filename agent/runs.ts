import type { Logger } from "pino";
import { tryDecode, wire } from "../proto/messages.ts";
import { isId, isName, nameOf, tokenOf } from "../proto/names.ts";
import { REMEMBER_MS, TICK_MS } from "../proto/pacing.ts";
import { subjects } from "../proto/subjects.ts";
import { localNow } from "./clock.ts";
import type { startProcess } from "./process/start.ts";
import { AgentRun, type RunHost } from "./run.ts";

// Anyone with a credential can withdraw made-up ids; past this many remembered, a withdrawal gets no promise.
const MAX_WITHDRAWN = 10_000;

// One user may have this part of the agent's runs.
const USER_SHARE = 0.25;

/** Stands in for the start of a process. The end is a failure, so that nobody tries the node over ssh instead. */
function refusal(error: string): typeof startProcess {
  return async (_spec, _options, observer) => {
    observer.ended(new wire.Ended({ how: wire.Ended.How.NOT_STARTED, exitCode: 126, error }));
    return undefined;
  };
}

/** Ids that must never start (again), each kept for `REMEMBER_MS`. */
class Remembered {
  readonly #since = new Map<string, number>();

  add(key: string): void {
    if (!this.#since.has(key)) this.#since.set(key, localNow());
  }

  has(key: string): boolean {
    return this.#since.has(key);
  }

  /** Forgets the old ones, and returns how many are left. */
  expire(): number {
    const oldest = localNow() - REMEMBER_MS;
    for (const [key, since] of this.#since) {
      if (since > oldest) break;
      this.#since.delete(key);
    }
    return this.#since.size;
  }
}

/** This agent's runs. Each dispatch starts at most once, however often it arrives. */
export class Runs {
  readonly #live = new Map<string, AgentRun>();
  readonly #past = new Remembered();
  readonly #withdrawn = new Remembered();
  /** The users of the runs whose processes have not ended, by key. */
  readonly #running = new Map<string, string>();
  #timer: NodeJS.Timeout | undefined;

  constructor(
    private readonly host: RunHost,
    private readonly log: Logger,
    private readonly maxRuns: number,
  ) {}

  /** Returns whether the dispatch was new. */
  dispatch(dispatch: wire.Dispatch): boolean {
    const { user, run, spec } = dispatch;
    if (!spec || !isId(run) || !isName("user", user)) {
      this.log.warn("dropped a malformed dispatch");
      return false;
    }
    const key = `${tokenOf(user)}.${run}`;
    if (this.#live.has(key) || this.#past.has(key)) return false;
    const full = this.#whyFull(user);
    if (!full) this.#running.set(key, user);
    const host: RunHost = {
      ...this.host,
      serviceFor: () => (full ? refusal(full) : this.host.serviceFor(dispatch)),
      ended: (_, ended) => {
        this.#running.delete(key);
        this.host.ended(dispatch, ended);
        const live = this.#live.get(key);
        if (live) this.#retire(key, live);
      },
      // Checked at the last moment before the start, which may come long after the dispatch arrived.
      mayStart: (): boolean => !withdrawn && this.host.mayStart(dispatch),
    };
    const withdrawn = this.#withdrawn.has(key);
    this.#live.set(key, new AgentRun(dispatch, new wire.Spec(spec), host));
    this.#timer ??= setInterval(() => this.#tick(), TICK_MS);
    return true;
  }

  #whyFull(user: string): string | undefined {
    const advice = "wait for some to end, or raise `ctl agent --max-runs`";
    if (this.#running.size >= this.maxRuns) return `the agent has its limit of ${this.maxRuns} runs: ${advice}`;
    const share = Math.ceil(this.maxRuns * USER_SHARE);
    const own = [...this.#running.values()].filter((each) => each === user).length;
    return own >= share ? `${user} has ${own} runs on this node, the limit for one user: ${advice}` : undefined;
  }

  /** A packet on this agent's own subject, whose last tokens are the user and the run. */
  receive(subject: string, payload: Uint8Array): void {
    const [user = "", id = ""] = subject.split(".").slice(-2);
    const packet = tryDecode(wire.ToAgent, payload);
    if (!packet || !isId(id)) return;
    const key = `${user}.${id}`;
    const run = this.#live.get(key);
    if (run) {
      run.receive(packet);
      this.#retire(key, run);
      return;
    }
    const to = subjects.toClient(nameOf(user), id, this.host.node);
    if (this.host.tails.answer(to, packet) || !packet.probe) return;
    const answer = this.#answerFor(key, packet.withdraw);
    if (answer) this.host.link.send(to, wire.ToClient.encode(answer).finish());
  }

  #answerFor(key: string, withdraw: boolean): wire.ToClient | undefined {
    if (this.#past.has(key)) return new wire.ToClient({ abandoned: "the agent heard nothing from ctl, and hung up" });
    if (!withdraw || this.#withdrawn.expire() >= MAX_WITHDRAWN) return undefined;
    this.#withdrawn.add(key);
    return new wire.ToClient({ neverStarted: true });
  }

  #retire(key: string, run: AgentRun): void {
    if (!run.finished) return;
    run.close();
    this.#past.add(key);
    this.#live.delete(key);
    this.#past.expire();
    if (this.#live.size > 0) return;
    clearInterval(this.#timer);
    this.#timer = undefined;
  }

  #tick(): void {
    for (const [key, run] of this.#live) {
      if (this.host.link.connected) run.tick();
      this.#retire(key, run);
    }
  }

  abandonAll(reason: string): void {
    for (const run of this.#live.values()) run.abandon(reason);
  }
}
