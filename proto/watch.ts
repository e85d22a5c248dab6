import { UsageError } from "./errors.ts";
import type { wire } from "./messages.ts";

// The kernel counts CPU time in hundredths of a second, so a shorter interval would show mostly rounding.
const MIN_INTERVAL_MS = 100;
const MAX_INTERVAL_MS = 3600_000;
export const MAX_FILTER = 200;
/** As many as Linux has pids. */
export const ALL_ROWS = 1 << 22;

export function checkWatch({ intervalMs, firstMs, filter, count }: wire.Watch): void {
  if (![intervalMs, firstMs].every((ms) => ms >= MIN_INTERVAL_MS && ms <= MAX_INTERVAL_MS)) {
    throw new UsageError("the interval must be from 0.1 seconds to 1 hour");
  }
  if (filter.length > MAX_FILTER) throw new UsageError(`a filter has at most ${MAX_FILTER} characters`);
  if (count > 1e9) throw new UsageError("the count is at most 1000000000");
}
