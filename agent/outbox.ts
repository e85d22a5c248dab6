import { wire } from "../proto/messages.ts";
import { chunkLimit } from "../proto/pacing.ts";
import { type Reader, Sender } from "../proto/stream.ts";

// A process that writes line by line gets one message per this interval, not one per line.
const SPACING_MS = 2;
// For this long after a keystroke, a terminal's output waits for no timer.
const ECHO_MS = 50;
// Reading from the process stops while this much waits for credit.
const BACKLOG_BYTES = 64 * 1024;
// Frames are not cut to the room that is left, and this many stay within the overdraft that a receiver allows.
const FRAMES_PER_CHUNK = 4;

/** Packs what a process does into the chunks of its event stream, as credit allows. */
export class Outbox {
  readonly sender: Sender;
  readonly reader: Reader;
  readonly #limit: number;
  #started = false;
  /** A number is a stop, by its signal. */
  readonly #output: (wire.Output | number)[] = [];
  /** These pass the output that waits. The tunnel bounds them. */
  readonly #frames: wire.TunnelFrame[] = [];
  #bytes = 0;
  #ended: wire.Ended | undefined;
  #notBefore: number;
  #echoUntil = 0;
  readonly #backlog: number;
  #timer: NodeJS.Timeout | undefined;

  /** `onFlow` is told whether there is room for more output. The first message waits `holdMs` for the process's end. */
  constructor(
    window: number,
    transmit: (chunk: wire.Chunk) => void,
    private readonly onFlow: (room: boolean) => void,
    private readonly isTerminal: boolean,
    private readonly holdMs: number,
  ) {
    this.#limit = chunkLimit(window);
    this.#backlog = isTerminal ? Math.min(this.#limit, BACKLOG_BYTES) : BACKLOG_BYTES;
    this.#notBefore = isTerminal ? 0 : performance.now() + holdMs;
    this.sender = new Sender(window, transmit, () => this.flush());
    this.reader = this.sender.join();
  }

  /** The client has everything, the end included. */
  get delivered(): boolean {
    return this.sender.ended && this.sender.settled;
  }

  started(): void {
    this.#started = true;
    if (!this.isTerminal) this.#notBefore = performance.now() + this.holdMs;
    this.#flushSoon();
  }

  output(fd: number, data: Uint8Array): void {
    this.#output.push(new wire.Output({ fd, data }));
    this.#bytes += data.length;
    if (this.#bytes >= Math.min(this.#limit, BACKLOG_BYTES)) this.flush();
    else this.#flushSoon();
  }

  /** Input has arrived. */
  expectEcho(): void {
    if (this.isTerminal) this.#echoUntil = performance.now() + ECHO_MS;
  }

  tunnel(frame: wire.TunnelFrame): void {
    this.#frames.push(frame);
    this.flush();
  }

  stopped(signal: number): void {
    // Stops with nothing between them say no more than the last, and could pile up.
    if (typeof this.#output.at(-1) === "number") this.#output.pop();
    this.#output.push(signal);
    this.flush();
  }

  ended(ended: wire.Ended): void {
    this.#ended = ended;
    this.flush();
  }

  #flushSoon(): void {
    const now = performance.now();
    if (now < this.#echoUntil || (now >= this.#notBefore && !this.#timer)) this.flush();
    else this.#timer ??= setTimeout(() => this.flush(), this.#notBefore - now);
  }

  flush(): void {
    clearTimeout(this.#timer);
    this.#timer = undefined;
    while (!this.sender.ended && this.sender.room > 0 && this.#hasNews()) {
      const output = this.#take(Math.min(this.#limit, this.sender.room));
      const [next] = this.#output;
      const stopped = typeof next === "number" ? next : 0;
      if (stopped) this.#output.shift();
      const ended = this.#output.length === 0 ? this.#ended : undefined;
      const events = new wire.Events({
        started: this.#started,
        output,
        stopped,
        tunnel: this.#frames.splice(0, FRAMES_PER_CHUNK),
        ended,
      });
      this.#started = false;
      this.#notBefore = performance.now() + SPACING_MS;
      this.sender.write(wire.Events.encode(events).finish(), ended !== undefined);
    }
    this.onFlow(this.#bytes < this.#backlog);
  }

  #hasNews(): boolean {
    return this.#started || this.#output.length > 0 || this.#frames.length > 0 || this.#ended !== undefined;
  }

  #take(limit: number): wire.Output[] {
    const taken: wire.Output[] = [];
    // Each piece is charged for its framing too, or a chunk of one-byte writes would pass the window.
    for (let room = limit, head = this.#output[0]; typeof head === "object" && room > 0; head = this.#output[0]) {
      const data = head.data.subarray(0, room);
      taken.push(new wire.Output({ fd: head.fd, data }));
      if (data.length === head.data.length) this.#output.shift();
      else head.data = head.data.subarray(room);
      this.#bytes -= data.length;
      room -= data.length + 8;
    }
    // A pty is read 4 KiB at a time, and each piece would cost the client an event and a write.
    if (!this.isTerminal || taken.length < 2 || taken.some(({ fd }) => fd !== 1)) return taken;
    return [new wire.Output({ fd: 1, data: Buffer.concat(taken.map(({ data }) => data)) })];
  }
}
