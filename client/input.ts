import type { FileHandle } from "node:fs/promises";
import { openScratchFile } from "./scratch-file.ts";

// The source is read at most this far ahead of the slowest cursor.
const READ_AHEAD = 1024 * 1024;
// Input kept for nodes that have yet to start moves to a file beyond this size.
const MEMORY_LIMIT = 16 * 1024 * 1024;
const FILE_READ = 512 * 1024;

/** One pass over the input, from its first byte. */
export interface InputCursor {
  /** The next bytes, or undefined at the end of input or once closed. One call at a time. */
  read(): Promise<Uint8Array | undefined>;
  /** It has read up to the true end of input. */
  readonly complete: boolean;
  close(): void;
}

/** A run's standard input. */
export interface Input {
  open(): InputCursor;
}

/** `prefix`, and then `input` if there is any. */
export function prefixed(prefix: Uint8Array, input: Input | undefined): Input {
  return {
    open() {
      const rest = input?.open();
      let pending: Uint8Array | undefined = prefix.length > 0 ? prefix : undefined;
      let closed = false;
      return {
        async read() {
          const first = closed ? undefined : pending;
          if (first) pending = undefined;
          return first ?? rest?.read();
        },
        get complete(): boolean {
          return !pending && (rest?.complete ?? true);
        },
        close() {
          closed = true;
          rest?.close();
        },
      };
    },
  };
}

/** Reads a run's input once, at the pace of its slowest reader, and gives all of it to readers that come late. */
export class InputSpool implements Input {
  readonly #source: AsyncIterator<Uint8Array>;
  /** Bytes before `#inFile` are in the file; later ones, up to `#head`, in these pieces. */
  readonly #pieces: { start: number; data: Uint8Array }[] = [];
  #file: FileHandle | undefined;
  #inFile = 0;
  #head = 0;
  #ended = false;
  #pulling = false;
  #keepAll = true;
  #closed = false;
  readonly #cursors = new Set<{ position: number }>();
  #waiting: (() => void)[] = [];

  /** After `onError` no cursor reports an end: a command must not take part of its input for the whole. */
  constructor(
    source: AsyncIterable<Uint8Array>,
    private readonly onError: (error: unknown) => void,
  ) {
    this.#source = source[Symbol.asyncIterator]();
  }

  open(): InputCursor {
    if (!this.#keepAll) throw new Error("input was opened after its start had been dropped");
    const cursor = { position: 0 };
    this.#cursors.add(cursor);
    const atEnd = (): boolean => this.#ended && cursor.position === this.#head;
    return {
      read: () => this.#read(cursor),
      get complete(): boolean {
        return atEnd();
      },
      close: () => {
        this.#cursors.delete(cursor);
        this.#wake();
      },
    };
  }

  /** No more cursors will be opened. */
  seal(): void {
    this.#keepAll = false;
  }

  close(): void {
    this.#closed = true;
    this.#cursors.clear();
    this.#wake();
    void Promise.allSettled([this.#file?.close(), this.#source.return?.()]);
  }

  async #read(cursor: { position: number }): Promise<Uint8Array | undefined> {
    while (this.#cursors.has(cursor)) {
      const data = cursor.position < this.#inFile ? await this.#readFile(cursor.position) : this.#peek(cursor.position);
      if (data) {
        cursor.position += data.length;
        // Whoever is ahead may be waiting for this one.
        if (this.#head - cursor.position + data.length >= READ_AHEAD) this.#wake();
        return data;
      }
      if (this.#ended && cursor.position === this.#head) break;
      const woken = new Promise<void>((resolve) => this.#waiting.push(resolve));
      if (!this.#pulling && !this.#ended && this.#head - this.#slowest() < READ_AHEAD) void this.#pull();
      await woken;
    }
    return undefined;
  }

  #peek(position: number): Uint8Array | undefined {
    const piece = this.#pieces.findLast(({ start }) => start <= position);
    return piece && position < this.#head ? piece.data.subarray(position - piece.start) : undefined;
  }

  async #readFile(position: number): Promise<Uint8Array | undefined> {
    const buffer = Buffer.allocUnsafe(Math.min(FILE_READ, this.#inFile - position));
    try {
      const result = await this.#file?.read(buffer, 0, buffer.length, position);
      if (!result?.bytesRead) throw new Error("the temporary file is shorter than what was written to it");
      return buffer.subarray(0, result.bytesRead);
    } catch (error) {
      if (!this.#closed) this.onError(error);
      return undefined;
    }
  }

  #slowest(): number {
    let slowest = this.#head;
    for (const { position } of this.#cursors) slowest = Math.min(slowest, position);
    return slowest;
  }

  async #pull(): Promise<void> {
    this.#pulling = true;
    try {
      await this.#makeRoom();
      const next = await this.#source.next();
      if (next.done) this.#ended = true;
      else if (next.value.length > 0) {
        this.#pieces.push({ start: this.#head, data: next.value });
        this.#head += next.value.length;
      }
      this.#pulling = false;
      this.#wake();
    } catch (error) {
      if (!this.#closed) this.onError(error);
    }
  }

  async #makeRoom(): Promise<void> {
    if (!this.#keepAll) {
      const slowest = this.#slowest();
      const needed = this.#pieces.findIndex(({ start, data }) => start + data.length > slowest);
      this.#pieces.splice(0, needed < 0 ? this.#pieces.length : needed);
    } else if (this.#head - this.#inFile > MEMORY_LIMIT) {
      this.#file ??= await openScratchFile();
      if (this.#closed) return this.#file.close();
      await this.#file.appendFile(Buffer.concat(this.#pieces.map(({ data }) => data)));
      this.#inFile = this.#head;
      this.#pieces.length = 0;
    }
  }

  #wake(): void {
    const waiting = this.#waiting;
    this.#waiting = [];
    for (const resolve of waiting) resolve();
  }
}
