import { wire } from "../../proto/messages.ts";
import { relayWindowFor } from "../../proto/pacing.ts";
import { FrameWriter } from "../../proto/relay-frame.ts";
import type { BusProcess } from "./process.ts";
import { arrange } from "./relay-tree.ts";

// For each step of the set-up. A node that takes longer gets its frames from the broker until it is ready.
const STEP_MS = 500;

/** The client's part in relaying: it makes the frames, and tells each node whom to take them from. */
export class RelayOrganiser {
  readonly #writer: FrameWriter;
  readonly #frames = new WeakMap<wire.Chunk, Buffer>();
  readonly #posts = new Map<BusProcess, wire.RelayPost>();
  #awaited = new Set<BusProcess>();
  #onNoneAwaited: (() => void) | undefined;

  constructor(nodes: number) {
    this.#writer = new FrameWriter(relayWindowFor(nodes));
  }

  get terms(): wire.RelayTerms {
    return this.#writer.terms;
  }

  frameOf(chunk: wire.Chunk): Buffer {
    const frame = this.#frames.get(chunk) ?? this.#writer.write(chunk);
    this.#frames.set(chunk, frame);
    return frame;
  }

  receive(process: BusProcess, { relayPost, relayPlaced }: wire.ToClient): void {
    if (relayPost) this.#posts.set(process, new wire.RelayPost(relayPost));
    if (relayPost || relayPlaced) this.forget(process);
  }

  /** Waits for it no longer. */
  forget(process: BusProcess): void {
    if (this.#awaited.delete(process) && this.#awaited.size === 0) this.#onNoneAwaited?.();
  }

  /** Resolves when frames may flow. `open` loses its members as they end. */
  async organise(open: ReadonlySet<BusProcess>): Promise<void> {
    await this.#await([...open].filter((process) => process.heard && !this.#posts.has(process)));
    const posts = new Map<BusProcess, wire.RelayPost>();
    for (const process of open) posts.set(process, this.#posts.get(process) ?? new wire.RelayPost());
    const places = arrange(posts);
    for (const [process, relayPlace] of places) process.send({ relayPlace });
    await this.#await([...places.keys()]);
  }

  #await(processes: BusProcess[]): Promise<void> {
    this.#awaited = new Set(processes);
    return new Promise((resolve) => {
      const timer = setTimeout(resolve, processes.length > 0 ? STEP_MS + processes.length : 0);
      this.#onNoneAwaited = (): void => {
        clearTimeout(timer);
        resolve();
      };
    });
  }
}
