import type { Connection } from "./connection.ts";

// Long enough for the next step of one command; few enough to stay under a limit of 1,024 open files.
const KEEP_MS = 10_000;
const MOST_KEPT = 256;

/** Released connections, kept for the next dial. */
export class Pool {
  readonly #kept = new Map<string, { connection: Connection; timer: NodeJS.Timeout }>();

  take(key: string): Connection | undefined {
    const kept = this.#kept.get(key);
    this.#kept.delete(key);
    clearTimeout(kept?.timer);
    return kept?.connection.usable ? kept.connection : undefined;
  }

  /** When full it keeps the oldest, because the next run starts with the same nodes. */
  keep(key: string, connection: Connection): void {
    if (!connection.usable || this.#kept.has(key) || this.#kept.size >= MOST_KEPT) connection.endWhenIdle();
    else this.#kept.set(key, { connection, timer: setTimeout(() => this.take(key)?.endWhenIdle(), KEEP_MS).unref() });
  }
}
