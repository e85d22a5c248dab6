// What is under way on one connection, so that `close` can end it.
import { UsageError } from "../../proto/errors.ts";
import type { Client } from "../client.ts";
import { within } from "./waiting.ts";

// Nodes have this long to confirm that they have stopped. The rest are `lost`.
const GRACE_MS = 2000;

export class Scope {
  readonly #stoppable = new Map<Promise<unknown>, () => void>();
  readonly #calls = new Set<Promise<unknown>>();
  #closing: Promise<void> | undefined;

  constructor(readonly client: Client) {}

  /** A request. It may still open a connection after `close` has begun, so `close` waits for it. */
  async call<Value>(work: () => Promise<Value>): Promise<Value> {
    if (this.#closing) throw new UsageError("the connection is closed: call connect() again");
    const call = work();
    this.#calls.add(call);
    return call.finally(() => this.#calls.delete(call));
  }

  /** Until `work` settles, `signal` and `close` call `stop`. */
  guard(work: Promise<unknown>, signal: AbortSignal | undefined, stop: () => void): void {
    const forget = (): void => {
      this.#stoppable.delete(work);
      if (signal) watchers.get(signal)?.delete(stop);
    };
    this.#stoppable.set(work, stop);
    work.then(forget, forget);
    if (signal?.aborted || this.#closing) stop();
    else if (signal) watchersOf(signal).add(stop);
  }

  close(): Promise<void> {
    this.#closing ??= this.#close();
    return this.#closing;
  }

  async #close(): Promise<void> {
    for (const stop of this.#stoppable.values()) stop();
    await within(Promise.allSettled(this.#stoppable.keys()), { timeoutMs: GRACE_MS });
    this.client.abandon();
    await this.client.close();
    if (this.#calls.size + this.#stoppable.size === 0) return;
    await Promise.allSettled([...this.#calls, ...this.#stoppable.keys()]);
    await this.client.close();
  }
}

// One listener for each signal: Node prints a warning at the eleventh.
const watchers = new WeakMap<AbortSignal, Set<() => void>>();

function watchersOf(signal: AbortSignal): Set<() => void> {
  const known = watchers.get(signal);
  if (known) return known;
  const stops = new Set<() => void>();
  watchers.set(signal, stops);
  signal.addEventListener("abort", () => {
    for (const stop of stops) stop();
  });
  return stops;
}
