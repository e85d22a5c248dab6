/** A binary heap: `top` is an item than which none is `before`. */
export class Heap<Item> {
  constructor(
    private readonly items: Item[],
    private readonly before: (a: Item, b: Item) => boolean,
  ) {
    for (let index = items.length >> 1; index >= 0; index--) this.#sink(index);
  }

  get top(): Item | undefined {
    return this.items[0];
  }

  /** The top item has changed. */
  settle(): void {
    this.#sink(0);
  }

  drop(): void {
    const last = this.items.pop();
    if (last === undefined || this.items.length === 0) return;
    this.items[0] = last;
    this.#sink(0);
  }

  #sink(from: number): void {
    const { items, before } = this;
    const item = items[from];
    if (item === undefined) return;
    let index = from;
    for (;;) {
      const [left, right] = [items[2 * index + 1], items[2 * index + 2]];
      const takeRight = left !== undefined && right !== undefined && before(right, left);
      const child = takeRight ? right : left;
      if (child === undefined || !before(child, item)) break;
      items[index] = child;
      index = 2 * index + (takeRight ? 2 : 1);
    }
    items[index] = item;
  }
}

/** Compares lists of numbers item by item. */
export function isLess(a: readonly number[], b: readonly number[]): boolean {
  for (let index = 0; index < a.length; index++) {
    if (a[index] !== b[index]) return (a[index] ?? 0) < (b[index] ?? 0);
  }
  return false;
}
