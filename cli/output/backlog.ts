// The lines of one node that wait for the other nodes. They are kept as bytes: an object for each would be 500 times as large.
import { Bytes } from "./bytes.ts";
import { MAX_LINE_BYTES, NEWLINE } from "./display.ts";
import { BLOCK_BYTES, type Block, type Store } from "./store.ts";

// Past this total, blocks go to the store. That never shrinks, so output that merely flows through must stay out of it.
const MEMORY_BYTES = 16 * 1024 * 1024;

/** What the backlogs of one run share. */
export interface Room {
  store: Store;
  bytes: number;
}

export class Backlog {
  /** Whole lines that have not been taken. */
  lines = 0;
  readonly #blocks: (Buffer | Block)[] = [];
  readonly #tail = new Bytes();
  #total = 0;
  #lineBytes = 0;
  /** The block being read, in Latin-1, and how far. */
  #text = "";
  #at = 0;

  constructor(private readonly room: Room) {}

  async append(data: Uint8Array): Promise<void> {
    if (this.#lineBytes > MAX_LINE_BYTES && data[0] !== NEWLINE) await this.endLine();
    for (let at = 0; at < data.length; at++) if (data[at] === NEWLINE) this.lines++;
    const last = data.lastIndexOf(NEWLINE);
    this.#lineBytes = last < 0 ? this.#lineBytes + data.length : data.length - last - 1;
    // Cut at fixed offsets, equal output gives equal blocks, which the store holds once.
    for (let from = 0; from < data.length; ) {
      const piece = data.subarray(from, from + BLOCK_BYTES - (this.#total % BLOCK_BYTES));
      this.#tail.append(piece);
      from += piece.length;
      this.#total += piece.length;
      if (this.#total % BLOCK_BYTES === 0) await this.#keep(this.#tail.take());
    }
  }

  /** Adds the newline that the last line lacks. */
  async endLine(): Promise<void> {
    if (this.#lineBytes > 0) await this.append(Uint8Array.of(NEWLINE));
  }

  /** The next line, without its newline. A promise only if it needs another block, since most lines do not. */
  take(start = ""): string | Promise<string> {
    const end = this.#text.indexOf("\n", this.#at);
    if (end < 0) {
      const begun = start + this.#text.slice(this.#at);
      return this.#nextBlock().then(() => this.take(begun));
    }
    const line = start + this.#text.slice(this.#at, end);
    this.#at = end + 1;
    this.lines--;
    return line;
  }

  async #keep(bytes: Buffer): Promise<void> {
    const fits = this.room.bytes + bytes.length <= MEMORY_BYTES;
    if (fits) this.room.bytes += bytes.length;
    this.#blocks.push(fits ? bytes : await this.room.store.extend(undefined, bytes));
  }

  async #nextBlock(): Promise<void> {
    const block = this.#blocks.shift();
    this.#at = 0;
    if (!block) this.#text = this.#tail.take().toString("latin1");
    else if (Buffer.isBuffer(block)) {
      this.room.bytes -= block.length;
      this.#text = block.toString("latin1");
    } else for await (const bytes of this.room.store.read(block)) this.#text = bytes.toString("latin1");
  }
}
