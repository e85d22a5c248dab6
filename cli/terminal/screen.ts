// A key's echo should not wait for the thread that Writer writes on.
import { constants, openSync, writeSync } from "node:fs";
import { isatty } from "node:tty";
import { type StreamName, Writer } from "../output/writer.ts";

/** A descriptor of its own, since whoever shares standard output expects that to block. */
function reopenTerminal(): number | undefined {
  if (!isatty(1)) return undefined;
  try {
    return openSync("/proc/self/fd/1", constants.O_WRONLY | constants.O_NONBLOCK | constants.O_NOCTTY);
  } catch {
    // Not Linux, or another account's terminal: the thread does all the writing.
    return undefined;
  }
}

/** Writes to a terminal at once what it has room for, and queues the rest. */
export class ScreenWriter extends Writer {
  readonly #terminal = reopenTerminal();
  #queued = 0;

  override write(stream: StreamName, data: Uint8Array | string): Promise<void> {
    const rest = stream === "stdout" && typeof data !== "string" ? data.subarray(this.#writeNow(data)) : data;
    if (rest.length === 0) return Promise.resolve();
    const room = super.write(stream, rest);
    if (this.#terminal !== undefined) {
      this.#queued++;
      void Promise.allSettled([this.flush()]).then(() => this.#queued--);
    }
    return room;
  }

  #writeNow(data: Uint8Array): number {
    if (this.#terminal === undefined || this.#queued > 0 || this.closed) return 0;
    try {
      return writeSync(this.#terminal, data);
    } catch {
      // The terminal is full or gone. The queue waits for the one, and reports the other.
      return 0;
    }
  }
}
