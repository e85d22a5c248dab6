import type { wire } from "../../proto/messages.ts";
import { chunkLimit } from "../../proto/pacing.ts";
import { Sender } from "../../proto/stream.ts";
import type { InputCursor } from "../input.ts";

// Input waits this long for the other nodes after the first has started. Later ones are sent copies of their own.
const STRAGGLER_MS = 500;

/** Publishes a run's input once for all its nodes, at the pace of the slowest. */
export class Feed {
  readonly sender: Sender;
  readonly #limit: number;
  #onCredit: (() => void) | undefined;
  #timer: NodeJS.Timeout | undefined;
  #state: "waiting" | "flowing" | "closed" = "waiting";

  constructor(
    private readonly cursor: InputCursor,
    window: number,
    broadcast: (chunk: wire.Chunk) => void,
    /** Comes before the first chunk, once the nodes have started. */
    private readonly prepare?: () => Promise<void>,
  ) {
    this.#limit = chunkLimit(window);
    this.sender = new Sender(window, broadcast, () => this.#onCredit?.());
  }

  /** A node has started, or has dropped out. */
  begin(othersToCome: boolean): void {
    if (this.#state !== "waiting") return;
    if (othersToCome) this.#timer ??= setTimeout(() => this.begin(false), STRAGGLER_MS);
    else {
      clearTimeout(this.#timer);
      this.#state = "flowing";
      void this.#pump();
    }
  }

  async #pump(): Promise<void> {
    if (this.prepare) await this.prepare();
    for (let data = await this.cursor.read(); data; data = await this.cursor.read()) {
      for (let offset = 0; offset < data.length; ) {
        const piece = data.subarray(offset, offset + this.#limit);
        // Cutting a piece to the room that is left would cost every node a second message.
        while (!this.sender.fits(piece.length) && this.#state === "flowing") {
          await new Promise<void>((resolve) => {
            this.#onCredit = resolve;
          });
        }
        if (this.#state === "closed" || !this.sender.hasReaders) return this.close();
        offset += piece.length;
        this.sender.write(piece);
      }
    }
    if (this.#state === "flowing" && this.cursor.complete) this.sender.write(new Uint8Array(0), true);
    this.close();
  }

  close(): void {
    this.#state = "closed";
    clearTimeout(this.#timer);
    this.cursor.close();
    this.#onCredit?.();
  }
}
