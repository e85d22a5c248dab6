// The reliable stream: numbered chunks, a credit window, resend on request, the end in band.
// It does no I/O and has no timer. Its owner carries chunks and acknowledgements, and repeats `sent` in heartbeats.
import { wire } from "./messages.ts";

// Charged per chunk, so that a window also bounds the number of tiny chunks.
const CHUNK_COST = 64;
const costOf = (chunk: wire.Chunk): number => chunk.data.length + CHUNK_COST;

/** One receiver of a stream, as the sender sees it. */
export interface Reader {
  /** Takes an acknowledgement, and sends again what it asks for. */
  acknowledge(ack: wire.Ack): void;
  /** Sends again all that is unacknowledged. */
  resend(): void;
  /** It no longer holds the others back. */
  leave(): void;
  /** The last chunk that it has consumed. */
  readonly consumed: number;
  /** It has not consumed all that was sent, and has not left. */
  behind(): boolean;
}

export class Sender {
  /** The last chunk sent. */
  sent = 0;
  ended = false;
  readonly #held: { chunk: wire.Chunk; readers: number }[] = [];
  #heldCost = 0;
  #readers = 0;

  constructor(
    private readonly window: number,
    private readonly transmit: (chunk: wire.Chunk) => void,
    private readonly onCredit: () => void,
  ) {}

  /** How many bytes the next chunk may hold. At 0, wait for `onCredit`. */
  get room(): number {
    return Math.max(0, this.window - this.#heldCost);
  }

  /** Whether a chunk may go now. Four of a quarter window each do, although their framing passes the window. */
  fits(bytes: number): boolean {
    return this.room > 0 && bytes <= this.room + 3 * CHUNK_COST;
  }

  get hasReaders(): boolean {
    return this.#readers > 0;
  }

  /** Every reader has consumed all that was sent. */
  get settled(): boolean {
    return this.#held.length === 0;
  }

  write(data: Uint8Array, end = false): void {
    if (this.ended) throw new Error("write after the end of a stream");
    this.ended = end;
    const chunk = new wire.Chunk({ seq: ++this.sent, data, end });
    if (this.#readers === 0) return;
    this.#held.push({ chunk, readers: this.#readers });
    this.#heldCost += costOf(chunk);
    this.transmit(chunk);
  }

  /** All readers join before the first chunk. `retransmit` reaches this reader alone. */
  join(retransmit: (chunk: wire.Chunk) => void = this.transmit): Reader {
    if (this.sent > 0) throw new Error("a reader joined a stream that has begun");
    this.#readers++;
    let received = 0;
    let present = true;
    const advance = (to: number): void => {
      const from = reader.consumed;
      reader.consumed = Math.max(from, Math.min(to, this.sent));
      this.#release(from, reader.consumed);
    };
    const reader = {
      consumed: 0,
      behind: (): boolean => present && reader.consumed < this.sent,
      acknowledge: (ack: wire.Ack): void => {
        if (!present) return;
        received = Math.max(received, ack.received);
        if (ack.resend) reader.resend();
        advance(ack.consumed);
      },
      resend: (): void => {
        if (present) for (const { chunk } of this.#held) if (chunk.seq > received) retransmit(chunk);
      },
      leave: (): void => {
        if (!present) return;
        present = false;
        this.#readers--;
        advance(this.sent);
      },
    };
    return reader;
  }

  #release(after: number, upTo: number): void {
    const first = this.#held[0]?.chunk.seq ?? 0;
    for (let seq = after + 1; seq <= upTo; seq++) {
      const entry = this.#held[seq - first];
      if (entry) entry.readers--;
    }
    const before = this.#heldCost;
    for (let head = this.#held[0]; head?.readers === 0; head = this.#held[0]) {
      this.#heldCost -= costOf(head.chunk);
      this.#held.shift();
    }
    if (this.#heldCost < before) this.onCredit();
  }
}

// A sender may pass its window by the framing of one chunk. More than this means that it ignores the window.
const OVERDRAFT = 64 * 1024;

export class Receiver {
  #received = 0;
  #consumed = 0;
  #ended = false;
  /** Chunks delivered and not yet consumed, oldest first. */
  readonly #open: { cost: number; done: boolean }[] = [];
  #openCost = 0;
  #creditOwed = 0;
  #askedAgain = false;

  /** `deliver` gets each chunk once, in order, and calls `consumed` when it has room for more. */
  constructor(
    private readonly window: number,
    private readonly deliver: (chunk: wire.Chunk, consumed: () => void) => void,
    private readonly answer: (ack: wire.Ack) => void,
  ) {}

  accept(chunk: wire.Chunk): void {
    if (chunk.seq <= this.#received || this.#ended || this.#openCost > this.window + OVERDRAFT) return;
    if (chunk.seq > this.#received + 1) {
      // Every chunk behind a gap would ask; once is enough until the next heartbeat.
      if (!this.#askedAgain) this.#acknowledge(true);
      return;
    }
    this.#received++;
    this.#askedAgain = false;
    this.#ended = chunk.end;
    const entry = { cost: costOf(chunk), done: false };
    this.#open.push(entry);
    this.#openCost += entry.cost;
    this.deliver(chunk, () => {
      entry.done = true;
      this.#returnCredit();
    });
  }

  /** The sender's heartbeat named its last chunk. */
  expect(sent: number): void {
    if (sent > 0) this.#acknowledge(sent > this.#received);
  }

  #returnCredit(): void {
    for (let head = this.#open[0]; head?.done; head = this.#open[0]) {
      this.#open.shift();
      this.#consumed++;
      this.#openCost -= head.cost;
      this.#creditOwed += head.cost;
    }
    const finished = this.#ended && this.#open.length === 0;
    if (finished || this.#creditOwed >= this.window / 4) this.#acknowledge(false);
  }

  #acknowledge(resend: boolean): void {
    this.#creditOwed = 0;
    this.#askedAgain ||= resend;
    this.answer(new wire.Ack({ received: this.#received, consumed: this.#consumed, resend }));
  }
}
