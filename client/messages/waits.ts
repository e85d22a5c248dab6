import { MessageError } from "./error.ts";

/** When a wait is given up. */
export interface Patience {
  timeoutMs: number | undefined;
  /** The process that waits has gone. */
  gone: AbortSignal;
}

interface Wait {
  endless: boolean;
  finish(error?: MessageError): void;
}

/** Processes that wait for one kind of thing: by rank, in the order of their coming. */
export class Waits {
  readonly #byRank = new Map<number, Set<Wait>>();

  constructor(private readonly timedOut: string) {}

  get size(): number {
    return this.#byRank.size;
  }

  ranks(): number[] {
    return [...this.#byRank.keys()];
  }

  /** The ranks in which a process waits without a timeout. */
  endless(): number[] {
    return [...this.#byRank].filter(([, waits]) => [...waits].some(({ endless }) => endless)).map(([rank]) => rank);
  }

  add(rank: number, { timeoutMs, gone }: Patience): Promise<void> {
    return new Promise((resolve, reject) => {
      const waits = this.#byRank.get(rank) ?? new Set();
      const leave = (): void => wait.finish(new MessageError("ended", "the connection is closed"));
      const expire = (): void => wait.finish(new MessageError("timeout", `${this.timedOut} within ${timeoutMs} ms`));
      const timer = timeoutMs === undefined ? undefined : setTimeout(expire, timeoutMs);
      const wait: Wait = {
        endless: timer === undefined,
        finish: (error) => {
          clearTimeout(timer);
          gone.removeEventListener("abort", leave);
          if (waits.delete(wait) && waits.size === 0) this.#byRank.delete(rank);
          if (error) reject(error);
          else resolve();
        },
      };
      this.#byRank.set(rank, waits.add(wait));
      gone.addEventListener("abort", leave);
      if (gone.aborted) leave();
    });
  }

  /** Ends the rank's oldest wait, and returns whether it had one. */
  wake(rank: number): boolean {
    const [first] = this.#byRank.get(rank) ?? [];
    first?.finish();
    return first !== undefined;
  }

  fail(error: MessageError, ranks: number[] = this.ranks()): void {
    for (const rank of ranks) for (const wait of this.#byRank.get(rank) ?? []) wait.finish(error);
  }
}
