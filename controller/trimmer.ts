// Deletes the messages that a snapshot has made needless, each by its number and in the background.
//
// A purge would be one request, but it can take the snapshot with it. A replica on nats-server 2.9.10 repeats recent
// purges when it starts, and then up to where the log ended at the time, whatever limit was given. And 2.9 and 2.10
// alike finish a purge by overwriting in place the file that holds the messages that are left.
import { now } from "./clock.ts";
import type { LogStream } from "./log-stream.ts";

// More than the journal's one, so that trimming keeps up; few, because appends wait behind them.
const IN_FLIGHT = 4;
// A replica can bring deleted messages back, and requests can fail.
const AGAIN_AFTER_MS = 10_000;

export class Trimmer {
  private isBusy = false;
  private tried = { base: 0, at: 0 };

  constructor(
    private readonly stream: Pick<LogStream, "remove">,
    private readonly signal: AbortSignal,
  ) {}

  /** Starts on the messages from `first` up to but not including `base`, unless it is at work or has just tried. */
  trim(first: number, base: number): void {
    if (this.isBusy || first >= base || (base === this.tried.base && now() - this.tried.at < AGAIN_AFTER_MS)) return;
    this.isBusy = true;
    let next = first;
    const work = async (): Promise<void> => {
      while (next < base && !this.signal.aborted) await this.stream.remove(next++);
    };
    // What is left after a failure only wastes space, until the next try.
    void Promise.allSettled(Array.from({ length: IN_FLIGHT }, work)).then(() => {
      this.tried = { base, at: now() };
      this.isBusy = false;
    });
  }
}
