/** Items for one asynchronous reader. Whoever pushes learns when an item is taken, and can bound the queue by that. */
export class EventQueue<Item> implements AsyncIterableIterator<Item> {
  #items: ({ item: Item; taken: (() => void) | undefined } | undefined)[] = [];
  #next = 0;
  #ended = false;
  #wake: (() => void) | undefined;

  /** `onLeave` is called if the reader stops before the end. */
  constructor(private readonly onLeave: () => void) {}

  push(item: Item, taken?: () => void): void {
    if (this.#ended) return;
    this.#items.push({ item, taken });
    this.#wake?.();
  }

  end(): void {
    this.#ended = true;
    this.#wake?.();
  }

  async next(): Promise<IteratorResult<Item>> {
    for (;;) {
      const entry = this.#items[this.#next];
      if (entry) {
        this.#items[this.#next++] = undefined;
        if (this.#next * 2 >= this.#items.length) {
          this.#items = this.#items.slice(this.#next);
          this.#next = 0;
        }
        entry.taken?.();
        return { value: entry.item, done: false };
      }
      if (this.#ended) return { value: undefined, done: true };
      await new Promise<void>((resolve) => {
        this.#wake = resolve;
      });
    }
  }

  async return(): Promise<IteratorResult<Item>> {
    const early = !this.#ended;
    this.#items = [];
    this.end();
    if (early) this.onLeave();
    return { value: undefined, done: true };
  }

  [Symbol.asyncIterator](): this {
    return this;
  }
}
