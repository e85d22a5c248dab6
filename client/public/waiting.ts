import { checkOptions, DELAY } from "./checks.ts";
import type { WaitOptions } from "./types/options.ts";

/** What `work` gives, or undefined if the time runs out first. */
export async function within<Value>(work: Promise<Value>, options: WaitOptions = {}): Promise<Value | undefined> {
  checkOptions(options, { timeoutMs: DELAY });
  if (options.timeoutMs === undefined) return work;
  let timer: NodeJS.Timeout | undefined;
  const expiry = new Promise<undefined>((resolve) => {
    timer = setTimeout(() => resolve(undefined), options.timeoutMs);
  });
  return Promise.race([work, expiry]).finally(() => clearTimeout(timer));
}

/** Lets one loop sleep until something has changed. */
export class Bell {
  #wake: (() => void) | undefined;

  ring(): void {
    this.#wake?.();
  }

  heard(): Promise<void> {
    return new Promise((resolve) => {
      this.#wake = resolve;
    });
  }
}
