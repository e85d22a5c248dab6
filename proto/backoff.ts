// When to try a broker again.
const FIRST_RETRY_MS = 100;
const LONGEST_RETRY_MS = 2500;
// A broker that is down refuses at once. One that takes this long to fail may have more handshakes than it can do.
const SLOW_MS = 5000;
const MOST_STRETCH = 4;

export function retryDelay(failures: number): number {
  const ceiling = Math.min(FIRST_RETRY_MS * 1.5 ** failures, LONGEST_RETRY_MS);
  return Math.round(ceiling * (0.5 + Math.random() / 2));
}

/** The waits of one outage. Thousands that came back together would all time out, and come back together again. */
export class Backoff {
  #failures = 0;
  #stretch = 1;
  #attemptAt: number | undefined;
  #wait = 0;

  /** `spreadMs` is the time over which the fleet's attempts are to be spread. */
  constructor(private readonly spreadMs: () => number) {}

  attempt(now: number): void {
    this.#attemptAt = now;
  }

  /** From the start of the last attempt, which has failed by now, to the next. It stays the same until that is made. */
  wait(now: number): number {
    if (this.#attemptAt === undefined) return this.#wait;
    const took = now - this.#attemptAt;
    this.#attemptAt = undefined;
    this.#stretch = took > SLOW_MS ? Math.min(2 * this.#stretch, MOST_STRETCH) : 1;
    const spread = Math.random() * this.spreadMs() * this.#stretch;
    this.#wait = Math.round(Math.max(retryDelay(this.#failures++), took) + spread);
    return this.#wait;
  }
}
