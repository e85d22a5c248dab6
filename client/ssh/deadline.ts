/** A time limit that stops while a person is waited for, and then starts afresh: a host is slow to refuse a typo. */
export class Deadline {
  readonly #controller = new AbortController();
  readonly signal: AbortSignal = this.#controller.signal;
  #timer: NodeJS.Timeout | undefined;
  #holds = 1;

  constructor(readonly milliseconds: number) {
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
    this.#holds++;
    clearTimeout(this.#timer);
  }

  #resume(): void {
    if (--this.#holds > 0 || this.milliseconds <= 0) return;
    this.#timer = setTimeout(() => this.#controller.abort(), Math.min(this.milliseconds, 2 ** 31 - 1));
  }
}
