// One process, on the best of several nodes.
import { CtlError } from "../proto/errors.ts";
import type { Choice } from "./choice.ts";
import type { Client, RunOptions } from "./client.ts";
import type { NodeResult, RunEvent } from "./events.ts";
import { Placement, type PlacementOptions } from "./jobs/placement.ts";
import type { ActiveRun } from "./run.ts";
import type { Selection } from "./targets.ts";
import { isStopping, type ProcessSpec, SKIPPED } from "./transport.ts";

export interface ExecOptions extends Omit<RunOptions, "batch" | "maxFail">, Omit<PlacementOptions, "queue"> {
  /** Default: `now`, which keeps the command off nodes that are drained or have a fault. Null goes round the queues. */
  queue?: string | null;
}

/** `chosen` comes for each node that is tried, and `passed` for each that was unreachable while another was left. */
export type ExecEvent = RunEvent | ({ type: "chosen" } & Choice) | { type: "passed"; result: NodeResult };

/** Starts when its events are first read. The last event is the only `ended`. */
export class Execution implements AsyncIterable<ExecEvent> {
  readonly #placement: Placement;
  #run: ActiveRun | undefined;
  #stopping = false;

  constructor(
    private readonly client: Client,
    selection: Selection,
    private readonly command: ProcessSpec["command"],
    private readonly options: ExecOptions = {},
  ) {
    const { queue = "now" } = options;
    // A reason may quote a node.
    const tell = (reason: string): void =>
      client.prompter.notice(`waiting for a slot in queue ${queue}: ${reason.replace(/\p{Cc}/gu, " ")}`);
    const { onWait = tell } = options;
    this.#placement = new Placement(client, selection, { ...options, queue: queue ?? undefined, onWait });
  }

  async *[Symbol.asyncIterator](): AsyncGenerator<ExecEvent> {
    let result: NodeResult | undefined;
    for await (const { slot, ...choice } of this.#placement) {
      if (result) yield { type: "passed", result };
      result = { node: choice.node, rank: 0, ...SKIPPED };
      if (this.#stopping) break;
      yield { type: "chosen", ...choice };
      let started = false;
      for await (const event of this.#attempt(choice.node, { ...this.options, ...slot?.within(this.options) })) {
        started ||= event.type === "started";
        if (event.type === "ended") result = event.result;
        else yield event;
      }
      // Only this status proves that the command has not run.
      if (result.status !== "unreachable" || started || this.#stopping) break;
    }
    if (!result && !this.#stopping) throw new CtlError("the controller gave a slot on none of the targets");
    result ??= { node: "", rank: 0, ...SKIPPED };
    yield { type: "ended", node: result.node, rank: 0, result };
  }

  async *#attempt(node: string, options: ExecOptions): AsyncGenerator<RunEvent> {
    const source = options.input;
    let release = (): void => {};
    const started = new Promise<void>((resolve) => {
      release = resolve;
    });
    // A node that never starts must take none of the input, or the next would get only the rest.
    async function* onceStarted(input: AsyncIterable<Uint8Array>): AsyncGenerator<Uint8Array> {
      await started;
      yield* input;
    }
    this.#run = await this.client.run(node, this.command, { ...options, input: source && onceStarted(source) });
    if (this.#stopping) this.#run.kill();
    for await (const event of this.#run) {
      if (event.type === "started") release();
      yield event;
    }
  }

  signal(name: string): void {
    this.#stopping ||= isStopping(name);
    this.#run?.signal(name);
    // SIGPIPE comes from a caller that leaves without waiting for the end.
    if (name === "SIGPIPE" || (this.#stopping && !this.#run)) this.#placement.abandon();
  }

  kill(): void {
    this.#stopping = true;
    if (this.#run) this.#run.kill();
    else this.#placement.abandon();
  }

  resize(columns: number, rows: number): void {
    this.#run?.resize(columns, rows);
  }

  /** Tells the node that this process is about to be suspended, so that it waits. */
  pause(): void {
    this.#run?.pause();
  }
}
