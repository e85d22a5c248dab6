/** A time limit that stands still while a person is being waited for. */
export class Deadline {
  readonly #controller = new AbortController();
  readonly signal: AbortSignal = this.#controller.signal;
  #left: number;
  #since = 0;
  #timer: NodeJS.Timeout | undefined;
  #holds = 1;

  constructor(readonly milliseconds: number) {
    this.#left = Math.min(milliseconds, 2 ** 31 - 1);
    this.#resume();
  }

  get held(): boolean {
    return this.#holds > 0;
  }

  async excluding<Value>(wait: Promise<Value>): Promise<Value> {
    this.stop();
    try {
      return await wait;
    } finally {
      this.#resume();
    }
  }

  stop(): void {
    if (this.#holds++ > 0) return;
    clearTimeout(this.#timer);
    this.#left -= performance.now() - this.#since;
  }

  #resume(): void {
    if (--this.#holds > 0 || this.milliseconds <= 0) return;
    this.#since = performance.now();
    this.#timer = setTimeout(() => this.#controller.abort(), Math.max(this.#left, 1));
  }
}
