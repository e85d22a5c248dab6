// The framing of the socket protocol, for both ends: lines of words, and bodies of a stated length.
import type { Duplex } from "node:stream";
import { MessageError } from "./error.ts";

export const MAX_BODY: number = 1024 * 1024;
const MAX_LINE = 64 * 1024;
export const LONGEST_TIMEOUT_MS: number = 2 ** 31 - 1;

export function checkLength(length: number): void {
  if (length > MAX_BODY) throw new MessageError("invalid", `a body has at most ${MAX_BODY} bytes: send it in parts`);
}

/** Reads all the time, so that the other end's death is noticed also during a wait. */
export class Lines {
  readonly #over = new AbortController();
  #pieces: Buffer[] = [];
  #length = 0;
  #wake: (() => void) | undefined;

  constructor(socket: Duplex) {
    socket.on("data", (piece: Buffer) => {
      this.#pieces.push(piece);
      this.#length += piece.length;
      if (this.#length > 2 * MAX_BODY) socket.destroy();
      this.#wake?.();
    });
    for (const event of ["end", "error", "close"]) {
      socket.on(event, () => {
        this.#over.abort();
        this.#wake?.();
      });
    }
    socket.resume();
  }

  /** Aborted once nothing more will arrive. */
  get over(): AbortSignal {
    return this.#over.signal;
  }

  async words(): Promise<string[]> {
    for (;;) {
      const end = this.#joined().indexOf("\n");
      if (end >= 0)
        return this.#take(end + 1)
          .toString()
          .trim()
          .split(" ");
      if (this.#length > MAX_LINE) throw new MessageError("invalid", `a line has at most ${MAX_LINE} bytes`);
      await this.#more();
    }
  }

  async body(length: number): Promise<Buffer> {
    while (this.#length < length) await this.#more();
    // A copy, or a small message would keep a large read alive.
    return Buffer.from(this.#take(length));
  }

  #joined(): Buffer {
    const [first] = this.#pieces;
    const bytes = first && this.#pieces.length === 1 ? first : Buffer.concat(this.#pieces);
    this.#pieces = [bytes];
    return bytes;
  }

  #take(length: number): Buffer {
    const bytes = this.#joined();
    this.#pieces = [bytes.subarray(length)];
    this.#length -= length;
    return bytes.subarray(0, length);
  }

  #more(): Promise<void> {
    if (this.over.aborted) throw new MessageError("ended", "the run has ended, or the connection to it is closed");
    return new Promise((resolve) => {
      this.#wake = resolve;
    });
  }
}
