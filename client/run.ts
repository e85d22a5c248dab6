import { setMaxListeners } from "node:events";
import { messageOf } from "../proto/errors.ts";
import type { Run, RunEvent } from "./events.ts";
import { InputSpool } from "./input.ts";
import { Exchange } from "./messages/exchange.ts";
import { Pacer, type Pacing, UNLIMITED } from "./pacer.ts";
import { EventQueue } from "./queue.ts";
import type { Route } from "./route/way.ts";
import {
  isStopping,
  type Launch,
  type Outcome,
  type Processes,
  type ProcessSpec,
  type Target,
  type Transport,
  withoutExit,
} from "./transport.ts";

const TOO_MANY = "too many nodes had failed";

export interface RunPlan extends Pacing, Pick<Route, "capacityOf" | "reroute"> {
  nodes: readonly string[];
  spec: ProcessSpec;
  input?: AsyncIterable<Uint8Array>;
  inputStallMs?: number;
  bulkInput?: boolean;
  connectTimeoutMs: number;
  /** Hears each event as the reader takes it. */
  onEvent?(event: RunEvent): void;
  /** No process is left to follow. */
  onOver?(): void;
}

/** Starts a plan's nodes as its pacing allows, and gives each exactly one result. */
export class ActiveRun implements Run {
  readonly nodes: readonly string[];
  readonly #events = new EventQueue<RunEvent>(
    () => this.#hangUp(),
    (event) => this.plan.onEvent?.(event),
  );
  readonly #open = new Set<Target>();
  readonly #launch: Launch & { input: InputSpool | undefined };
  readonly #waves = new Set<Processes>();
  readonly #pacer: Pacer;
  /** Aborted when too many nodes have failed. */
  readonly #halt: AbortController | undefined;
  /** Nodes that have neither started nor ended: input is kept from its start for them. */
  #unstarted: number;
  #advancing = false;
  #inputError: string | undefined;

  constructor(
    private readonly plan: RunPlan,
    private readonly transport: Transport,
  ) {
    const { nodes, spec, inputStallMs, bulkInput, connectTimeoutMs } = plan;
    this.nodes = nodes;
    this.#unstarted = nodes.length;
    const input = plan.input && new InputSpool(plan.input, (error) => this.#failInput(error));
    this.#pacer = new Pacer(nodes.length, plan, (rank) => plan.capacityOf?.(nodes[rank] ?? "") ?? UNLIMITED);
    this.#halt = plan.maxFail === undefined ? undefined : new AbortController();
    const halted = this.#halt?.signal;
    if (halted) setMaxListeners(0, halted);
    // The slot of a rank that has ended comes free by itself.
    const heldBack = (): number => (this.#advancing || this.#open.size < this.#pacer.running ? 0 : this.#pacer.waiting);
    const messages = spec.terminal || spec.jobControl || spec.watch ? undefined : new Exchange(nodes, heldBack);
    this.#launch = { spec, size: nodes.length, input, inputStallMs, bulkInput, connectTimeoutMs, messages, halted };
    this.#advance();
  }

  [Symbol.asyncIterator](): AsyncIterator<RunEvent> {
    return this.#events;
  }

  signal(name: string): void {
    if (isStopping(name)) this.#skipRest(`stopped by ${name} before its turn`);
    for (const wave of this.#waves) wave.signal(name);
  }

  kill(): void {
    this.#skipRest("stopped before its turn");
    for (const wave of this.#waves) wave.kill();
  }

  resize(columns: number, rows: number): void {
    for (const wave of this.#waves) wave.resize?.(columns, rows);
  }

  /** Tells the nodes that this process is about to be suspended, so that they wait for it. */
  pause(): void {
    for (const wave of this.#waves) wave.pause?.();
  }

  /** Hangs up, and unlike a reader that leaves, gives each node a result. */
  abandon(reason: string): void {
    this.#skipRest("stopped before its turn");
    this.#hangUp();
    for (const target of this.#open) target.ended(withoutExit("lost", null, reason));
  }

  #hangUp(): void {
    this.plan.onOver?.();
    this.#pacer.stop();
    for (const wave of this.#waves) wave.hangUp();
    this.#launch.messages?.close();
    this.#launch.input?.close();
  }

  #failInput(error: unknown): void {
    this.#inputError = `killed, because its input could not be read: ${messageOf(error)}`;
    this.kill();
  }

  #advance(): void {
    const ranks = this.#pacer.take();
    if (ranks.length > 0) this.#startWave(ranks);
    if (this.#pacer.running > 0) return;
    this.#launch.input?.close();
    this.#launch.messages?.close();
    this.#events.end();
    this.plan.onOver?.();
  }

  #startWave(ranks: readonly number[]): void {
    let left = ranks.length;
    const targets = ranks.map((rank) =>
      this.#target(this.nodes[rank] ?? "", rank, () => {
        if (--left === 0) this.#waves.delete(wave);
      }),
    );
    const wave = this.transport.start(targets, this.#launch);
    this.#waves.add(wave);
  }

  #target(node: string, rank: number, onEnd: () => void): Target {
    let state: "waiting" | "started" | "ended" = "waiting";
    const leaveWaiting = (): void => {
      if (state === "waiting" && --this.#unstarted === 0) this.#launch.input?.seal();
    };
    const target: Target = {
      node,
      rank,
      started: () => {
        if (state !== "waiting") return;
        leaveWaiting();
        state = "started";
        this.#events.push({ type: "started", node, rank });
      },
      output: (stream, data, consumed) => {
        if (state !== "ended") this.#events.push({ type: "output", node, rank, stream, data }, consumed);
      },
      stopped: (signal) => {
        if (state !== "ended") this.#events.push({ type: "stopped", node, rank, signal });
      },
      ended: (outcome) => {
        if (state === "ended") return;
        const mayMove = state === "waiting" && outcome.status === "unreachable" && !this.#pacer.stopped;
        const moves = mayMove && this.plan.reroute?.(node, outcome);
        if (!moves) leaveWaiting();
        state = "ended";
        this.#open.delete(target);
        onEnd();
        if (moves) {
          this.#pacer.requeue(rank);
          return this.#advanceSoon();
        }
        this.#launch.messages?.end(rank, outcome.status);
        this.#record(node, rank, outcome);
      },
    };
    this.#open.add(target);
    return target;
  }

  #record(node: string, rank: number, outcome: Outcome): void {
    const result = { node, rank, ...outcome };
    if (result.status === "failed") result.error ??= this.#inputError ?? null;
    if (result.status === "skipped" && this.#halt?.signal.aborted) result.error = TOO_MANY;
    // A node keeps its slot until its output has been read, or a slow reader would let output pile up.
    this.#events.push({ type: "ended", node, rank, result }, () => {
      this.#pacer.release(rank);
      this.#advanceSoon();
    });
    if (outcome.status === "ok" || this.#pacer.stopped || !this.#pacer.fail()) return;
    this.#skipRest(TOO_MANY);
    this.#halt?.abort();
  }

  /** Slots that come free together are filled by one request. */
  #advanceSoon(): void {
    const { running, waiting } = this.#pacer;
    if (running + waiting === 0) this.#advance();
    if (this.#advancing || waiting === 0) return;
    this.#advancing = true;
    setImmediate(() => {
      this.#advancing = false;
      this.#advance();
    });
  }

  #skipRest(reason: string): void {
    for (const rank of this.#pacer.stop()) {
      const node = this.nodes[rank] ?? "";
      this.#launch.messages?.end(rank, "skipped");
      const result = { node, rank, ...withoutExit("skipped", null, reason) };
      this.#events.push({ type: "ended", node, rank, result });
      if (--this.#unstarted === 0) this.#launch.input?.seal();
    }
  }
}
