/** Items for one asynchronous reader. Whoever pushes learns when an item is taken, and can bound the queue by that. */
export class EventQueue<Item> implements AsyncIterableIterator<Item> {
  #items: ({ item: Item; taken: (() => void) | undefined } | undefined)[] = [];
  #next = 0;
  #ended = false;
  /** Calls of `next` may overlap. */
  #waiting: (() => void)[] = [];

  /** `onLeave` is called if the reader stops before the end. */
  constructor(
    private readonly onLeave: () => void,
    private readonly onTake?: (item: Item) => void,
  ) {}

  push(item: Item, taken?: () => void): void {
    if (this.#ended) return;
    this.#items.push({ item, taken });
    this.#wake();
  }

  end(): void {
    this.#ended = true;
    this.#wake();
  }

  #wake(): void {
    while (this.#waiting.length > 0) this.#waiting.shift()?.();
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
        this.onTake?.(entry.item);
        return { value: entry.item, done: false };
      }
      if (this.#ended) return { value: undefined, done: true };
      await new Promise<void>((resolve) => this.#waiting.push(resolve));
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
