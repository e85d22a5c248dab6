// Not a newline, which a terminal would translate.
const END = 0x1f;
const NOTHING = Buffer.alloc(0);

/** Takes the wrapper's records out of one stream. Each was one atomic write, but may arrive in pieces. */
export class RecordSplitter {
  readonly #marker: Buffer;
  #held: Buffer = NOTHING;

  constructor(
    token: string,
    private readonly onData: (data: Buffer) => void,
    private readonly onRecord: (words: string[]) => void,
  ) {
    this.#marker = Buffer.from(`\x1e${token} `);
  }

  push(chunk: Buffer): void {
    let rest = this.#held.length > 0 ? Buffer.concat([this.#held, chunk]) : chunk;
    this.#held = NOTHING;
    for (;;) {
      const found = rest.indexOf(this.#marker);
      const start = found < 0 ? this.#partialStart(rest) : found;
      if (start > 0) this.onData(rest.subarray(0, start));
      const end = found < 0 ? -1 : rest.indexOf(END, start);
      if (end < 0) {
        if (start < rest.length) this.#held = rest.subarray(start);
        return;
      }
      const record = rest.toString("utf8", start + this.#marker.length, end);
      this.onRecord(record.trim().split(" "));
      rest = rest.subarray(end + 1);
    }
  }

  /** No more comes, so what looked like the start of a record was data. */
  flush(): void {
    const held = this.#held;
    this.#held = NOTHING;
    if (held.length > 0 && held.length < this.#marker.length) this.onData(held);
  }

  #partialStart(data: Buffer): number {
    for (let start = Math.max(0, data.length - this.#marker.length + 1); start < data.length; start++) {
      if (data[start] !== this.#marker[0]) continue;
      if (data.subarray(start).equals(this.#marker.subarray(0, data.length - start))) return start;
    }
    return data.length;
  }
}
