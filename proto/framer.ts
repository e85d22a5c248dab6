const [NEWLINE, SPACE, M, H] = [0x0a, 0x20, 0x4d, 0x48];

/**
 * Joins the pieces of the broker's stream into whole messages, with one copy.
 * Given part of a message, the client library copies it again each time that its buffer grows.
 */
export class Framer {
  #held: Buffer[] = [];
  /** Bytes still to come before the first held message can be whole. */
  #missing = 0;

  /** Returns the messages that this piece completes. */
  push(piece: Buffer): Buffer | undefined {
    this.#held.push(piece);
    this.#missing -= piece.length;
    if (this.#missing > 0) return undefined;
    const bytes = this.#held.length === 1 ? piece : Buffer.concat(this.#held);
    let whole = 0;
    let end = 0;
    for (; end <= bytes.length; end = endOfMessage(bytes, whole)) whole = end;
    this.#missing = end - bytes.length;
    this.#held = whole < bytes.length ? [bytes.subarray(whole)] : [];
    return whole > 0 ? bytes.subarray(0, whole) : undefined;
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
