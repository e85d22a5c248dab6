// process.stdout blocks the event loop on a full pipe or a paused terminal, which would stop a run's heartbeats.
import { writev } from "node:fs";
import { setTimeout as delay } from "node:timers/promises";
import { CtlError, codeOf, messageOf } from "../../proto/errors.ts";
import { NEWLINE } from "./display.ts";

export type StreamName = "stdout" | "stderr";

const DESCRIPTORS = { stdout: 1, stderr: 2 };
const TITLES = { stdout: "standard output", stderr: "standard error" };
// Enough to keep a fast reader busy while the next batch is prepared.
const HIGH_WATER_BYTES = 256 * 1024;
// Linux takes no more buffers in one writev.
const MAX_PARTS = 1024;
const MAX_RETRY_MS = 20;

interface Batch {
  stream: StreamName;
  parts: Uint8Array[];
}

function writeSome({ stream, parts }: Batch): Promise<number> {
  return new Promise((resolve, reject) => {
    writev(DESCRIPTORS[stream], parts, (error, written) => (error ? reject(error) : resolve(written)));
  });
}

function withoutFirst(count: number, parts: Uint8Array[]): Uint8Array[] {
  let left = count;
  for (const [index, part] of parts.entries()) {
    if (left < part.length) return [part.subarray(left), ...parts.slice(index + 1)];
    left -= part.length;
  }
  return [];
}

/** Writes to standard output and standard error through one queue, so that their order holds under `2>&1`. */
export class Writer {
  #queue: Batch[] = [];
  #queuedBytes = 0;
  #draining: Promise<void> | undefined;
  #waitingForRoom: (() => void)[] = [];
  #closed = false;
  #footer = "";
  readonly #midLine = { stdout: false, stderr: false };
  #failure: CtlError | undefined;
  readonly #onClose: (() => void) | undefined;
  /** Whether standard output shows where the footer does. */
  outputOnScreen = true;

  constructor(onClose?: () => void) {
    this.#onClose = onClose;
  }

  /** The reader has gone, or a write failed. Further writes are dropped. */
  get closed(): boolean {
    return this.#closed;
  }

  /** A line on the screen is unfinished. */
  get midLine(): boolean {
    return this.#midLine.stderr || (this.outputOnScreen && this.#midLine.stdout);
  }

  /** Shows one line on standard error, a terminal, until the next write. It is dropped if it would be in the way. */
  setFooter(text: string): void {
    if (this.#closed || text === this.#footer) return;
    if (text && (this.midLine || this.#queuedBytes > 2 * HIGH_WATER_BYTES)) return;
    this.#footer = text;
    this.#enqueue("stderr", Buffer.from(`\r${text}\x1b[K`));
  }

  /** Resolves once there is room for more. `data` must not change afterwards. Failures surface in `flush`. */
  async write(stream: StreamName, data: Uint8Array | string): Promise<void> {
    if (this.#closed || data.length === 0) return;
    const bytes = typeof data === "string" ? Buffer.from(data) : data;
    if (stream === "stderr" || this.outputOnScreen) this.setFooter("");
    this.#midLine[stream] = bytes.at(-1) !== NEWLINE;
    this.#enqueue(stream, bytes);
    if (this.#queuedBytes > HIGH_WATER_BYTES) await new Promise<void>((resume) => this.#waitingForRoom.push(resume));
  }

  #enqueue(stream: StreamName, bytes: Uint8Array): void {
    const last = this.#queue.at(-1);
    if (last?.stream === stream && last.parts.length < MAX_PARTS) last.parts.push(bytes);
    else this.#queue.push({ stream, parts: [bytes] });
    this.#queuedBytes += bytes.length;
    this.#draining ??= this.#drain();
  }

  /** Resolves when all is written or the reader has gone. Throws on any other failure, such as a full disk. */
  async flush(): Promise<void> {
    await this.#draining;
    if (this.#failure) throw this.#failure;
  }

  async #drain(): Promise<void> {
    for (let batch = this.#queue.shift(); batch; batch = this.#queue.shift()) {
      await this.#send(batch);
      if (this.#queuedBytes <= HIGH_WATER_BYTES) for (const resume of this.#waitingForRoom.splice(0)) resume();
    }
    this.#draining = undefined;
  }

  async #send(batch: Batch): Promise<void> {
    for (let refusals = 0; batch.parts.length > 0; ) {
      try {
        const written = await writeSome(batch);
        this.#queuedBytes -= written;
        batch.parts = withoutFirst(written, batch.parts);
        refusals = 0;
      } catch (error) {
        if (codeOf(error) !== "EAGAIN") return this.#close(batch.stream, error);
        // Whoever shares the descriptor made it non-blocking, and Node cannot poll it without taking it over.
        if (refusals > 0) await delay(Math.min(refusals, MAX_RETRY_MS));
        refusals++;
      }
    }
  }

  #close(stream: StreamName, error: unknown): void {
    const readerLeft = codeOf(error) === "EPIPE" || codeOf(error) === "ECONNRESET";
    if (!readerLeft) this.#failure = new CtlError(`cannot write to ${TITLES[stream]}: ${messageOf(error)}`);
    this.#closed = true;
    this.#queue = [];
    this.#queuedBytes = 0;
    this.#onClose?.();
  }
}

/** Writes one text in full. A reader that has gone is no error. */
export async function print(stream: StreamName, text: string): Promise<void> {
  const writer = new Writer();
  await writer.write(stream, text);
  await writer.flush();
}
