import { messageOf } from "../proto/errors.ts";
import type { Run, RunEvent } from "./events.ts";
import { InputSpool } from "./input.ts";
import { Exchange } from "./messages/exchange.ts";
import { EventQueue } from "./queue.ts";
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

export interface Pacing {
  /** At most this many nodes at once. */
  fanout?: number;
  /** In waves of this many nodes; each wave ends before the next starts. */
  batch?: number | { percent: number };
  /** Start no more nodes once more than this many have failed. */
  maxFail?: number;
}

export function waveSize(batch: NonNullable<Pacing["batch"]>, nodes: number): number {
  return typeof batch === "number" ? batch : Math.max(1, Math.floor((nodes * batch.percent) / 100));
}

export interface RunPlan extends Pacing {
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
  /** The rank whose turn is next. */
  #next = 0;
  #running = 0;
  #batchEnd = 0;
  /** Nodes that have neither started nor ended: input is kept from its start for them. */
  #unstarted: number;
  #failures = 0;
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
    const messages = spec.terminal || spec.jobControl || spec.watch ? undefined : new Exchange(nodes);
    // The slot of a rank that has ended comes free by itself.
    messages?.queues.add(({ ends }) => (this.#running + ends.size === this.#next ? nodes.length - this.#next : 0));
    this.#launch = { spec, size: nodes.length, input, inputStallMs, bulkInput, connectTimeoutMs, messages };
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
    this.#next = this.nodes.length;
    for (const wave of this.#waves) wave.hangUp();
    this.#launch.messages?.close();
    this.#launch.input?.close();
  }

  #failInput(error: unknown): void {
    this.#inputError = `killed, because its input could not be read: ${messageOf(error)}`;
    this.kill();
  }

  #advance(): void {
    const { nodes, fanout = nodes.length, batch = nodes.length } = this.plan;
    if (this.#running === 0 && this.#next >= this.#batchEnd)
      this.#batchEnd = this.#next + waveSize(batch, nodes.length);
    const end = Math.min(nodes.length, this.#batchEnd, this.#next + fanout - this.#running);
    if (end > this.#next) this.#startWave(end);
    if (this.#running > 0) return;
    this.#launch.input?.close();
    this.#launch.messages?.close();
    this.#events.end();
    this.plan.onOver?.();
  }

  #startWave(end: number): void {
    const first = this.#next;
    let left = end - first;
    this.#next = end;
    this.#running += left;
    const targets = this.nodes.slice(first, end).map((node, index) =>
      this.#target(node, first + index, () => {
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
        leaveWaiting();
        state = "ended";
        this.#open.delete(target);
        onEnd();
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
    // A node keeps its slot until its output has been read, or a slow reader would let output pile up.
    this.#events.push({ type: "ended", node, rank, result }, () => {
      this.#running--;
      this.#advanceSoon();
    });
    const { maxFail = Number.POSITIVE_INFINITY } = this.plan;
    if (outcome.status !== "ok" && ++this.#failures > maxFail) this.#skipRest("too many nodes had failed");
  }

  /** Slots that come free together are filled by one request. */
  #advanceSoon(): void {
    if (this.#running === 0) this.#advance();
    if (this.#advancing || this.#next === this.nodes.length) return;
    this.#advancing = true;
    setImmediate(() => {
      this.#advancing = false;
      this.#advance();
    });
  }

  #skipRest(reason: string): void {
    const first = this.#next;
    this.#next = this.nodes.length;
    for (const [index, node] of this.nodes.slice(first).entries()) {
      const rank = first + index;
      this.#launch.messages?.end(rank, "skipped");
      const result = { node, rank, ...withoutExit("skipped", null, reason) };
      this.#events.push({ type: "ended", node, rank, result });
      if (--this.#unstarted === 0) this.#launch.input?.seal();
    }
  }
}
