import type { Readable } from "node:stream";
import { RecordSplitter } from "./records.ts";

// The stream pauses while the reader has this much to take.
const WINDOW = 256 * 1024;
// After the exit: room for what background processes have written so far, however slow the reader is.
const DRAIN_WINDOW = 4 * 1024 * 1024;
const NOISE_KEPT = 2048;

export interface OutputObserver {
  data(data: Uint8Array, consumed: () => void): void;
  record(words: string[]): void;
  /** More has come of what precedes the command's output. */
  noise(): void;
}

/** One of a channel's two output streams. */
export class Output {
  /** The tail of what came before the wrapper began: banners, start-up files, complaints. */
  noise = "";
  /** All that the command itself wrote has been passed on. */
  exited = false;
  readonly ended: Promise<void>;
  readonly #splitter: RecordSplitter;
  #begun = false;
  #unconsumed = 0;
  #resumedAt = Number.NEGATIVE_INFINITY;

  constructor(
    private readonly stream: Readable,
    token: string,
    private readonly observer: OutputObserver,
  ) {
    this.#splitter = new RecordSplitter(
      token,
      (data) => this.#take(data),
      (words) => this.#note(words),
    );
    // The channel's `closed` says what broke.
    this.ended = new Promise((resolve) => {
      if (stream.destroyed || stream.readableEnded) resolve();
      for (const event of ["end", "close", "error"]) stream.on(event, () => resolve());
    });
    stream.on("data", (chunk: Buffer) => this.#splitter.push(chunk));
  }

  /** The reader has held this stream back at some time in the last `ms`. */
  heldWithin(ms: number): boolean {
    return this.stream.isPaused() || performance.now() - this.#resumedAt < ms;
  }

  flush(): void {
    this.#splitter.flush();
  }

  #note(words: string[]): void {
    if (words[0] === "begin") this.#begun = true;
    if (words[0] === "exit") this.exited = true;
    this.#pace();
    this.observer.record(words);
  }

  #take(data: Buffer): void {
    if (!this.#begun) {
      const text = this.noise + data.toString();
      this.noise = text;
      this.observer.noise();
      this.noise = text.slice(-NOISE_KEPT);
      return;
    }
    this.observer.data(data, this.charge(data.length));
    this.#pace();
  }

  /** Counts bytes against this stream's window, until the result is called. */
  charge(bytes: number): () => void {
    this.#unconsumed += bytes;
    return () => {
      this.#unconsumed -= bytes;
      this.#pace();
    };
  }

  #pace(): void {
    if (this.#unconsumed >= (this.exited ? DRAIN_WINDOW : WINDOW)) this.stream.pause();
    else if (this.stream.isPaused()) {
      this.#resumedAt = performance.now();
      this.stream.resume();
    }
  }
}
