import { wire } from "../proto/messages.ts";
import { chunkLimit } from "../proto/pacing.ts";
import { type Reader, Sender } from "../proto/stream.ts";

// Most commands end within this time, and then start, output and exit travel as one message.
const FIRST_HOLD_MS = 25;
// A process that writes line by line gets one message per this interval, not one per line.
const SPACING_MS = 2;
// Reading from the process stops while this much waits for credit.
const BACKLOG_BYTES = 64 * 1024;

/** Packs what a process does into the chunks of its event stream, as credit allows. */
export class Outbox {
  readonly sender: Sender;
  readonly reader: Reader;
  readonly #limit: number;
  #started = false;
  readonly #output: wire.Output[] = [];
  #bytes = 0;
  #ended: wire.Ended | undefined;
  #notBefore = performance.now() + FIRST_HOLD_MS;
  #timer: NodeJS.Timeout | undefined;

  /** `onFlow` is told whether there is room for more output. */
  constructor(
    window: number,
    transmit: (chunk: wire.Chunk) => void,
    private readonly onFlow: (room: boolean) => void,
  ) {
    this.#limit = chunkLimit(window);
    this.sender = new Sender(window, transmit, () => this.flush());
    this.reader = this.sender.join();
  }

  /** The client has everything, the end included. */
  get delivered(): boolean {
    return this.sender.ended && this.sender.settled;
  }

  started(): void {
    this.#started = true;
    this.#flushSoon();
  }

  output(fd: number, data: Uint8Array): void {
    this.#output.push(new wire.Output({ fd, data }));
    this.#bytes += data.length;
    if (this.#bytes >= Math.min(this.#limit, BACKLOG_BYTES)) this.flush();
    else this.#flushSoon();
  }

  ended(ended: wire.Ended): void {
    this.#ended = ended;
    this.flush();
  }

  #flushSoon(): void {
    if (this.#timer) return;
    const wait = this.#notBefore - performance.now();
    if (wait > 0) this.#timer = setTimeout(() => this.flush(), wait);
    else this.flush();
  }

  flush(): void {
    clearTimeout(this.#timer);
    this.#timer = undefined;
    while (!this.sender.ended && this.sender.room > 0 && (this.#started || this.#bytes > 0 || this.#ended)) {
      const output = this.#take(Math.min(this.#limit, this.sender.room));
      const ended = this.#bytes === 0 ? this.#ended : undefined;
      const events = new wire.Events({ started: this.#started, output, ended });
      this.#started = false;
      this.#notBefore = performance.now() + SPACING_MS;
      this.sender.write(wire.Events.encode(events).finish(), ended !== undefined);
    }
    this.onFlow(this.#bytes < BACKLOG_BYTES);
  }

  #take(limit: number): wire.Output[] {
    const taken: wire.Output[] = [];
    // Each piece is charged for its framing too, or a chunk of one-byte writes would pass the window.
    for (let room = limit, head = this.#output[0]; head && room > 0; head = this.#output[0]) {
      const data = head.data.subarray(0, room);
      taken.push(new wire.Output({ fd: head.fd, data }));
      if (data.length === head.data.length) this.#output.shift();
      else head.data = head.data.subarray(room);
      this.#bytes -= data.length;
      room -= data.length + 8;
    }
    return taken;
  }
}
