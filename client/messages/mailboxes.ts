import { MessageError } from "./error.ts";
import type { Message } from "./rank.ts";

const MIB = 1024 * 1024;
const BOX_BYTES = 16 * MIB;
const RUN_BYTES = 256 * MIB;
// What a message costs each mailbox besides its body, so that empty ones are bounded too.
const OVERHEAD = 256;

interface Letter extends Message {
  /** The mailboxes that hold it, which share one body. */
  copies: number;
}

/** The messages of a run that are not yet received, oldest first. */
export class Mailboxes {
  readonly #boxes = new Map<number, { letters: Letter[]; bytes: number }>();
  #bytes = 0;

  /** All of `ranks` get it, or none. */
  put(ranks: readonly number[], message: Message): void {
    if (ranks.length === 0) return;
    const { length } = message.body;
    const full = ranks.find((rank) => (this.#boxes.get(rank)?.bytes ?? 0) + length + OVERHEAD > BOX_BYTES);
    const cost = length + ranks.length * OVERHEAD;
    if (full !== undefined || this.#bytes + cost > RUN_BYTES) {
      const what = full === undefined ? "the run's mailboxes are" : `the mailbox of rank ${full} is`;
      throw new MessageError("full", `${what} full, and nothing was sent: try again when more has been received`);
    }
    this.#bytes += cost;
    const letter = { ...message, copies: ranks.length };
    for (const rank of ranks) {
      const box = this.#boxes.get(rank) ?? { letters: [], bytes: 0 };
      this.#boxes.set(rank, box);
      box.letters.push(letter);
      box.bytes += length + OVERHEAD;
    }
  }

  first(rank: number): Message | undefined {
    return this.#boxes.get(rank)?.letters[0];
  }

  removeFirst(rank: number): void {
    const box = this.#boxes.get(rank);
    const letter = box?.letters.shift();
    if (!box || !letter) return;
    box.bytes -= letter.body.length + OVERHEAD;
    this.#bytes -= OVERHEAD + (--letter.copies === 0 ? letter.body.length : 0);
  }

  clear(rank: number): void {
    while (this.first(rank)) this.removeFirst(rank);
  }
}
