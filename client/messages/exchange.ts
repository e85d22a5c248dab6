import type { Duplex } from "node:stream";
import type { Hub } from "./hub.ts";

/** What a run and its transports know of its messages. The hub is loaded only when a process connects. */
export class Exchange {
  /** By rank, how it ended. */
  readonly ends = new Map<number, string>();
  #loading: Promise<Hub> | undefined;
  #hub: Hub | undefined;
  #closed = false;

  constructor(
    readonly nodes: readonly string[],
    private readonly countHeldBack: () => number,
  ) {}

  /** The ranks that cannot start before another rank of this run has ended. */
  get heldBack(): number {
    return this.countHeldBack();
  }

  /** Takes a connection that has shown the token of `rank`. */
  accept(rank: number, socket: Duplex): void {
    // The hub learns of a failure from the socket's state.
    socket.on("error", () => {});
    this.#loading ??= import("./hub.ts").then(({ Hub }) => new Hub(this));
    void this.#loading.then((hub) => {
      this.#hub = hub;
      if (this.#closed || this.ends.has(rank) || socket.destroyed) socket.destroy();
      else hub.accept(rank, socket);
    });
  }

  end(rank: number, status: string): void {
    this.ends.set(rank, status);
    this.#hub?.ended(rank);
  }

  close(): void {
    this.#closed = true;
    this.#hub?.close();
  }
}
