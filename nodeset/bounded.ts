// Reads text that is held whole. A path may name a device or a pipe, so the size is known only by reading.
import { closeSync, openSync, readSync } from "node:fs";

const MAX_MIB = 64;
const PIECE_BYTES = 64 * 1024;

class Pieces {
  readonly #pieces: Uint8Array[] = [];
  #length = 0;

  add(piece: Uint8Array): void {
    this.#length += piece.length;
    if (this.#length > MAX_MIB * 1024 * 1024) throw new Error(`it is longer than the limit of ${MAX_MIB} MiB`);
    this.#pieces.push(piece);
  }

  join(): Buffer {
    return Buffer.concat(this.#pieces);
  }
}

/** As `readFileSync`, but throws past 64 MiB. */
export function readBoundedFile(path: string): Buffer {
  const pieces = new Pieces();
  const buffer = Buffer.allocUnsafe(PIECE_BYTES);
  const fd = openSync(path, "r");
  try {
    for (let length = readSync(fd, buffer); length > 0; length = readSync(fd, buffer)) {
      pieces.add(Buffer.from(buffer.subarray(0, length)));
    }
    return pieces.join();
  } finally {
    closeSync(fd);
  }
}

/** All of a stream. Throws past 64 MiB. */
export async function readBounded(stream: AsyncIterable<Uint8Array>): Promise<Buffer> {
  const pieces = new Pieces();
  for await (const piece of stream) pieces.add(piece);
  return pieces.join();
}
