const [NEWLINE, SPACE, M, H] = [0x0a, 0x20, 0x4d, 0x48];
const NOTHING: Buffer = Buffer.alloc(0);
// Room for the rest of the TLS record in which a message ends.
const SPARE = 16 * 1024;
// More than the broker's largest message. Beyond it, memory is taken only as bytes arrive.
const MOST_RESERVED = 16 * 1024 * 1024;

/**
 * Joins the pieces of the broker's stream into whole messages, with one copy.
 * Given part of a message, the client library copies it again each time that its buffer grows.
 */
export class Framer {
  /** Its first `#filled` bytes are the start of a message. */
  #held = NOTHING;
  #filled = 0;
  /** The held message cannot be whole with fewer bytes. */
  #needed = 0;

  /** Returns the messages that this piece completes. It keeps no reference to the piece. */
  push(piece: Buffer): Buffer | undefined {
    const filled = this.#filled + piece.length;
    if (filled > this.#held.length) this.#hold(this.#held.subarray(0, this.#filled), filled + this.#filled);
    this.#held.set(piece, this.#filled);
    this.#filled = filled;
    if (filled < this.#needed) return undefined;
    const bytes = filled === this.#held.length ? this.#held : this.#held.subarray(0, filled);
    let whole = 0;
    let end = 0;
    for (; end <= filled; end = endOfMessage(bytes, whole)) whole = end;
    this.#needed = end - whole;
    if (whole === filled) {
      this.#held = NOTHING;
      this.#filled = 0;
      return bytes;
    }
    this.#hold(bytes.subarray(whole), Math.max(filled - whole, Math.min(this.#needed, MOST_RESERVED)) + SPARE);
    return whole > 0 ? bytes.subarray(0, whole) : undefined;
  }

  #hold(start: Buffer, capacity: number): void {
    this.#held = Buffer.allocUnsafe(capacity);
    this.#held.set(start);
    this.#filled = start.length;
  }
}

/** Past the end of `bytes` if the message is not whole yet. */
function endOfMessage(bytes: Buffer, start: number): number {
  const line = bytes.indexOf(NEWLINE, start) + 1;
  if (line === 0) return bytes.length + 1;
  // Only MSG and HMSG have a payload. Its size ends their first line.
  if (bytes[start] !== M && bytes[start] !== H) return line;
  const size = Number.parseInt(bytes.toString("latin1", bytes.lastIndexOf(SPACE, line - 1), line), 10);
  return line + Math.max(size || 0, 0) + 2;
}
