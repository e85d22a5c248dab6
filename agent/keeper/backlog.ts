// Output on its way into an emulator, which shares the keeper's one thread with every other session and job.
// It is parsed in short turns. Output that is costly for its length gets a small share of the time, and is skipped
// if it keeps coming: only the picture for a later repaint suffers, never the log or a viewer.
import { wholeLength } from "./boundary.ts";

// A string that is never closed must not be held back for ever.
const LONGEST_SEQUENCE = 256 * 1024;
// With this much waiting, the process waits too.
const BACKLOG_BYTES = 512 * 1024;
// What a chunk takes in memory besides its bytes.
const CHUNK_BYTES = 128;
const TURN_MS = 2;
// The clock is read between slices. A byte may touch a row or a column, and a sequence every cell.
const SLICE_BYTES = 1024;
const SLICE_CELLS = 20_000;
// Text and colours take a tenth of this.
const FREE_MS_PER_BYTE = 0.002;
const FREE_MS_PER_TURN = 1;
// Together, all costly output gets a third of the time at most.
const REST_PER_COST = 4;
const MOST_COST_MS = 250;
// What is spared when output is skipped: perhaps a prompt.
const SPARED_BYTES = 256;
const ESC = 0x1b;
const CSI = 0x9b;
const CANCEL = Buffer.of(0x18);

interface Parser {
  cols: number;
  rows: number;
  parse(data: Uint8Array): void;
}

/** By `performance.now()`. */
let restUntil = 0;

function cpuMs(): number {
  const { user, system } = process.cpuUsage();
  return (user + system) / 1000;
}

export class Backlog {
  private readonly queue: (Uint8Array | (() => void))[] = [];
  private queuedBytes = 0;
  /** Taken from the queue: whole sequences, and the beginning of one. */
  private whole: Buffer = Buffer.alloc(0);
  private unfinished: Buffer = Buffer.alloc(0);
  /** CPU time beyond what is free, since it was last empty. */
  private costMs = 0;
  private isScheduled = false;

  constructor(
    private readonly parser: Parser,
    private readonly throttle: (wait: boolean) => void,
  ) {}

  /** The bytes that are held back, since their sequence or character has not ended. */
  get behind(): number {
    return this.unfinished.length;
  }

  /** A function is called once the output before it has been dealt with. */
  add(item: Uint8Array | (() => void)): void {
    this.queue.push(item);
    if (typeof item !== "function") this.queuedBytes += item.length + CHUNK_BYTES;
    if (this.queuedBytes > BACKLOG_BYTES) this.throttle(true);
    if (!this.isScheduled) setImmediate(() => this.turn());
    this.isScheduled = true;
  }

  /** Drops all but the end of the output that waits. It stops at a function, which must not see later output. */
  private skip(): void {
    const next = this.queue.findIndex((item) => typeof item === "function");
    const chunks = this.queue
      .splice(0, next < 0 ? this.queue.length : next)
      .filter((item) => typeof item !== "function");
    for (const { length } of chunks) this.queuedBytes -= length + CHUNK_BYTES;
    const waiting = Buffer.concat([this.whole, this.unfinished, ...chunks]);
    const isLong = waiting.length > CANCEL.length + SPARED_BYTES;
    this.split(isLong ? Buffer.concat([CANCEL, waiting.subarray(-SPARED_BYTES)]) : waiting);
    this.costMs = 0;
  }

  private get isEmpty(): boolean {
    return this.whole.length === 0 && this.queue.length === 0;
  }

  private turn(): void {
    const [began, cpuBefore] = [performance.now(), cpuMs()];
    let bytes = 0;
    do {
      try {
        bytes += this.step();
      } catch {
        // A fault of the emulator spoils a part of the picture, and no more.
      }
    } while (!this.isEmpty && performance.now() - began < TURN_MS);
    // Not the time that has passed, which grows with the node's load.
    const costMs = cpuMs() - cpuBefore - FREE_MS_PER_TURN - bytes * FREE_MS_PER_BYTE;
    this.costMs = this.isEmpty ? 0 : Math.max(this.costMs + costMs, 0);
    if (this.costMs > MOST_COST_MS) this.skip();
    if (costMs > 0) {
      restUntil = Math.max(restUntil, performance.now()) + costMs * REST_PER_COST;
      setTimeout(() => this.turn(), restUntil - performance.now());
    } else if (this.isEmpty) this.isScheduled = false;
    else setImmediate(() => this.turn());
    if (this.queuedBytes <= BACKLOG_BYTES / 2) this.throttle(false);
  }

  /** Returns how many bytes it has parsed. */
  private step(): number {
    if (this.whole.length === 0) {
      const item = this.queue.shift();
      if (typeof item === "function") item();
      else if (item) {
        this.queuedBytes -= item.length + CHUNK_BYTES;
        this.split(Buffer.concat([this.unfinished, item]));
      }
      return 0;
    }
    const { whole, parser } = this;
    const most = Math.min(whole.length, SLICE_BYTES);
    let length = 0;
    for (let cells = 0; length < most && cells < SLICE_CELLS; length++) {
      if (whole[length] === ESC || whole[length] === CSI) cells += parser.cols * parser.rows;
    }
    this.whole = whole.subarray(length);
    parser.parse(whole.subarray(0, length));
    return length;
  }

  private split(bytes: Buffer): void {
    let length = wholeLength(bytes);
    if (bytes.length - length > LONGEST_SEQUENCE) length = bytes.length;
    this.whole = bytes.subarray(0, length);
    this.unfinished = bytes.subarray(length);
  }
}
