import { writeSync } from "node:fs";
import { codeOf } from "../../proto/errors.ts";
import type { ProcessInput } from "./input.ts";
import { endOfInput } from "./modes.ts";

// libuv writes to a pty's master only by blocking, and cannot be asked when it has room. So a full one is tried again.
const LONGEST_RETRY_MS = 50;
const LINE_ENDS = [0x0a, 0x0d];

/** Types into a pty, and never blocks. It borrows the master, whose number is another file's once `isGone`. */
export class Keyboard implements ProcessInput {
  broken = false;
  private readonly waiting: { data: Uint8Array; done: () => void }[] = [];
  private timer: NodeJS.Timeout | undefined;
  private retryMs = 1;
  private midLine = false;
  private ending = false;

  constructor(
    private readonly master: number,
    private readonly isGone: () => boolean,
  ) {}

  write(data: Uint8Array, done: () => void): void {
    if (this.broken || this.ending || data.length === 0) {
      queueMicrotask(done);
      return;
    }
    this.midLine = !LINE_ENDS.includes(data.at(-1) ?? 0);
    if (this.waiting.push({ data, done }) === 1) this.type();
  }

  /** A terminal cannot be half closed: this types its end-of-file key. */
  end(): void {
    if (!this.broken) this.write(endOfInput(this.master, this.midLine), () => {});
    this.ending = true;
  }

  close(): void {
    this.broken = true;
    clearTimeout(this.timer);
    for (const { done } of this.waiting.splice(0)) queueMicrotask(done);
  }

  private type(): void {
    if (this.isGone()) this.close();
    try {
      for (let head = this.waiting[0]; head; head = this.waiting[0]) {
        head.data = head.data.subarray(writeSync(this.master, head.data));
        this.retryMs = 1;
        if (head.data.length > 0) continue;
        this.waiting.shift();
        queueMicrotask(head.done);
      }
    } catch (error) {
      if (codeOf(error) === "EAGAIN") this.timer = setTimeout(() => this.type(), this.retryMs);
      else this.close();
      this.retryMs = Math.min(this.retryMs * 2, LONGEST_RETRY_MS);
    }
  }
}
