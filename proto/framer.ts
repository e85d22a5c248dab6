import { release } from "./release.ts";

const [NEWLINE, SPACE, M, H] = [0x0a, 0x20, 0x4d, 0x48];

/**
 * Joins the pieces of the broker's stream into whole messages, with one copy.
 * Given part of a message, the client library copies it again each time that its buffer grows.
 */
export class Framer {
  /** The start of a message. */
  #held: Buffer[] = [];
  #filled = 0;
  /** The held message cannot be whole with fewer bytes. */
  #needed = 0;

  constructor(private readonly deliver: (messages: Buffer) => void) {}

  /** The piece now belongs to the framer. */
  push(piece: Buffer): void {
    this.#held.push(piece);
    this.#filled += piece.length;
    if (this.#filled < this.#needed) return;
    const bytes = this.#held.length === 1 ? piece : Buffer.concat(this.#held);
    // The first may share its memory with messages that have been delivered.
    if (this.#held.length > 2) release(this.#held.slice(1));
    let whole = 0;
    let end = 0;
    for (; end <= bytes.length; end = endOfMessage(bytes, whole)) whole = end;
    this.#needed = end - whole;
    this.#filled = bytes.length - whole;
    this.#held = this.#filled > 0 ? [bytes.subarray(whole)] : [];
    if (whole > 0) this.deliver(this.#filled > 0 ? bytes.subarray(0, whole) : bytes);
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
