// An answer from the keeper that a run can carry as if it were a process.
import { messageOf } from "../proto/errors.ts";
import { wire } from "../proto/messages.ts";
import type { Reading } from "./keeper/client.ts";
import type { LocalProcess, ProcessObserver } from "./process/start.ts";

const { How } = wire.Ended;
const SIGKILL = 9;

export const DONE: wire.Ended = new wire.Ended({ how: How.EXITED });

export function failure(error: unknown): wire.Ended {
  return new wire.Ended({ how: How.EXITED, exitCode: 1, error: messageOf(error) });
}

/** It takes no input, and a signal ends it. What it tells of goes on regardless. */
export class Service implements LocalProcess {
  #reading: Reading | undefined;
  #paused = false;
  #over = false;

  constructor(private readonly observer: ProcessObserver) {}

  /** Does the work once the run has taken this on. The work's result, if it has one, is the end. */
  begin(work: (service: this) => Promise<wire.Ended | undefined>): this {
    setImmediate(async () => {
      const ended = this.#over ? undefined : await work(this).catch(failure);
      if (ended) this.end(ended);
    });
    return this;
  }

  get over(): boolean {
    return this.#over;
  }

  get inputClosed(): boolean {
    return true;
  }

  print(fd: 1 | 2, data: Uint8Array): void {
    if (!this.#over && data.length > 0) this.observer.output(fd, data);
  }

  /** Paces the reading by the run's reader, and closes it at the end. */
  follow(reading: Reading): void {
    this.#reading = reading;
    if (this.#over) reading.close();
    else if (this.#paused) reading.pause();
  }

  end(ended: wire.Ended): void {
    if (this.#over) return;
    this.#over = true;
    this.#reading?.close();
    this.observer.ended(ended);
  }

  write(_data: Uint8Array, done: () => void): void {
    queueMicrotask(done);
  }

  endInput(): void {}

  resize(_columns: number, _rows: number): void {}

  pause(): void {
    this.#paused = true;
    this.#reading?.pause();
  }

  resume(): void {
    this.#paused = false;
    this.#reading?.resume();
  }

  signal(signal: number): void {
    this.end(new wire.Ended({ how: How.SIGNALLED, signal }));
  }

  kill(): void {
    this.end(new wire.Ended({ how: How.SIGNALLED, signal: SIGKILL }));
  }

  hangUp(): void {
    this.end(DONE);
  }
}
