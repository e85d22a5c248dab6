/** What a viewer has typed, kept until the session is known to have it. */
export class Typed {
  /** The number, among all bytes typed, of the first one kept. */
  first = 0;
  #end = 0;
  readonly #pieces: { start: number; data: Uint8Array }[] = [];
  #wake: (() => void) | undefined;
  #readers = 0;

  get length(): number {
    return this.#end - this.first;
  }

  add(data: Uint8Array): void {
    if (data.length === 0) return;
    this.#pieces.push({ start: this.#end, data });
    this.#end += data.length;
    this.#wake?.();
  }

  /** Drops the pieces that lie wholly before `count`. */
  confirm(count: number): void {
    const kept = this.#pieces.findIndex(({ start, data }) => start + data.length > count);
    this.#pieces.splice(0, kept < 0 ? this.#pieces.length : kept);
    this.first = this.#pieces[0]?.start ?? this.#end;
  }

  /** All from `first` on, until the next call. Unless `keep`, a piece is dropped as it is read. */
  read(keep: boolean): AsyncIterable<Uint8Array> {
    const reader = ++this.#readers;
    this.#wake?.();
    return this.#follow(reader, this.first, keep);
  }

  async *#follow(reader: number, from: number, keep: boolean): AsyncIterable<Uint8Array> {
    for (let position = from; reader === this.#readers; ) {
      const fresh = this.#pieces.slice(this.#pieces.findLastIndex(({ start }) => start < position) + 1);
      if (fresh.length > 0) {
        position = this.#end;
        if (!keep) this.confirm(position);
        yield Buffer.concat(fresh.map(({ data }) => data));
      } else {
        await new Promise<void>((resolve) => {
          this.#wake = resolve;
        });
      }
    }
  }
}
