// Holds output until it can be shown. It is cut into blocks at fixed offsets, so equal output yields the same chain
// of blocks however it was split on the way, and each chain is held once.
import { createHash } from "node:crypto";
import type { FileHandle } from "node:fs/promises";
import { tmpdir } from "node:os";
import { openScratchFile } from "../../client/scratch-file.ts";
import { CtlError, messageOf } from "../../proto/errors.ts";
import { Bytes } from "./bytes.ts";
import { NEWLINE } from "./display.ts";

// A multiple of 3, so that the base64 of a chain is the base64 of its blocks, joined.
export const BLOCK_BYTES = 48 * 1024;
const MEMORY_BYTES = 16 * 1024 * 1024;

/** Stands for all output up to its end: two outputs are equal if they end in the same block. */
export interface Block {
  readonly id: number;
  readonly previous: Block | undefined;
  readonly content: Buffer | { offset: number; length: number };
}

export class Store {
  readonly #blocks = new Map<string, Block>();
  #memoryBytes = 0;
  #file: FileHandle | undefined;
  #fileBytes = 0;

  async extend(previous: Block | undefined, bytes: Buffer): Promise<Block> {
    const key = `${previous?.id} ${createHash("sha256").update(bytes).digest("base64")}`;
    let block = this.#blocks.get(key);
    if (!block) {
      block = { id: this.#blocks.size, previous, content: await this.#keep(bytes) };
      this.#blocks.set(key, block);
    }
    return block;
  }

  /** The output that ends in `last`, from its start. */
  async *read(last: Block | undefined): AsyncGenerator<Buffer> {
    const chain: Block[] = [];
    for (let block = last; block; block = block.previous) chain.push(block);
    for (const { content } of chain.reverse()) {
      if (Buffer.isBuffer(content)) yield content;
      else yield await this.#readBack(content.offset, content.length);
    }
  }

  async close(): Promise<void> {
    await this.#file?.close();
  }

  async #keep(bytes: Buffer): Promise<Block["content"]> {
    if (this.#memoryBytes + bytes.length <= MEMORY_BYTES) {
      this.#memoryBytes += bytes.length;
      return bytes;
    }
    try {
      this.#file ??= await openScratchFile();
      await this.#file.appendFile(bytes);
    } catch (error) {
      throw new CtlError(
        `cannot hold the output in ${tmpdir()} (${messageOf(error)}): set TMPDIR to a folder with room`,
      );
    }
    this.#fileBytes += bytes.length;
    return { offset: this.#fileBytes - bytes.length, length: bytes.length };
  }

  async #readBack(offset: number, length: number): Promise<Buffer> {
    const read = await this.#file?.read(Buffer.allocUnsafe(length), 0, length, offset);
    if (read?.bytesRead !== length) throw new CtlError(`the output held in ${tmpdir()} was cut short`);
    return read.buffer;
  }
}

/** One stream of one node, on its way into a store. */
export class Capture {
  readonly #store: Store;
  readonly #tail = new Bytes();
  #last: Block | undefined;
  #lastByte: number | undefined;

  constructor(store: Store) {
    this.#store = store;
  }

  async append(data: Uint8Array): Promise<void> {
    this.#lastByte = data.at(-1) ?? this.#lastByte;
    for (let from = 0; from < data.length; ) {
      const piece = data.subarray(from, from + BLOCK_BYTES - this.#tail.length);
      this.#tail.append(piece);
      from += piece.length;
      if (this.#tail.length === BLOCK_BYTES) this.#last = await this.#store.extend(this.#last, this.#tail.take());
    }
  }

  /** Adds the newline that the last line lacks. */
  async endLine(): Promise<void> {
    if ((this.#lastByte ?? NEWLINE) !== NEWLINE) await this.append(Uint8Array.of(NEWLINE));
  }

  /** Ends the capture. Undefined if nothing came. */
  async seal(): Promise<Block | undefined> {
    return this.#tail.length > 0 ? this.#store.extend(this.#last, this.#tail.take()) : this.#last;
  }

  /** Ends the capture for one who reads it at once, so that a short output never takes room in the store. */
  peek(): Block {
    return { id: -1, previous: this.#last, content: this.#tail.take() };
  }
}
