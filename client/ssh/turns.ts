/** Lets callers go one at a time, in the order they came. */
export class Turns {
  #last: Promise<void> = Promise.resolve();

  /** Resolves, once it is the caller's turn, to the function that ends the turn. */
  take(): Promise<() => void> {
    const before = this.#last;
    return new Promise((start) => {
      this.#last = new Promise((end) => void before.then(() => start(end)));
    });
  }
}
