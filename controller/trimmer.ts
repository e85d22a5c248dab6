// Deletes the messages that a snapshot has made needless, each by its number and in the background.
//
// A purge would be one request, but it can take the snapshot with it. A replica on nats-server 2.9.10 repeats recent
// purges when it starts, and then up to where the log ended at the time, whatever limit was given. And 2.9 and 2.10
// alike finish a purge by overwriting in place the file that holds the messages that are left.
import { now } from "./clock.ts";
import type { LogStream } from "./log-stream.ts";

/**
 * nats-server 2.9 acknowledges a snapshot before it is on disk, and a deletion can get there first. A power cut would
 * then leave neither the snapshot nor what it replaces. This is many times what `ctl broker` takes to sync it.
 */
export const ON_DISK_AFTER_MS = 10_000;
// More than the journal's one, so that trimming keeps up; few, because appends wait behind them.
const IN_FLIGHT = 4;

export class Trimmer {
  /** The snapshot that is being given time to reach the disk. Later ones wait their turn, or none might ever be old. */
  private waiting: { base: number; since: number } | undefined;
  private round: AbortController | undefined;

  constructor(
    private readonly stream: Pick<LogStream, "remove">,
    private readonly signal: AbortSignal,
    private readonly onDiskAfterMs = ON_DISK_AFTER_MS,
  ) {}

  /** Call it again and again. In time, the messages from `first` up to but not including `base` are deleted. */
  trim(first: number, base: number): void {
    if (this.round || first >= base) return;
    this.waiting ??= { base, since: now() };
    if (now() - this.waiting.since < this.onDiskAfterMs) return;
    const end = this.waiting.base;
    this.waiting = end < base ? { base, since: now() } : undefined;
    const round = new AbortController();
    this.round = round;
    let next = first;
    const work = async (): Promise<void> => {
      while (next < end && !this.signal.aborted && !round.signal.aborted) await this.stream.remove(next++);
    };
    // What is left after a failure, or what a replica brings back, only wastes space until the next round.
    void Promise.allSettled(Array.from({ length: IN_FLIGHT }, work)).then(() => {
      this.round = undefined;
    });
  }

  /** The broker may have lost the snapshot, and the numbers may come to mean other messages. */
  stop(): void {
    this.waiting = undefined;
    this.round?.abort();
  }
}
