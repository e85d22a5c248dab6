// How long ago a process ended. The wall clock may be set by years, so this counts the machine's uptime.
import type { wire } from "../../proto/messages.ts";
import { localNow } from "../clock.ts";
import { BOOT_ID } from "./store.ts";

// Enough to tell boots apart, in every record.
const BOOT = BOOT_ID.slice(0, 8) || "unknown";

export function stampEnd(record: wire.KeeperRecord): void {
  Object.assign(record, { endedAt: Date.now(), boot: BOOT, endedUptime: localNow() });
}

/** By `localNow()`. The wall clock is all there is for an end before this boot, or one that an older keeper recorded. */
export function localEndOf({ boot, endedUptime, endedAt }: wire.KeeperRecord): number {
  return boot === BOOT && endedUptime > 0 ? endedUptime : localNow() - Math.max(Date.now() - endedAt, 0);
}

/** For a record that has been through `carryOver`. */
export function ageOf({ endedUptime }: wire.KeeperRecord): number {
  return localNow() - endedUptime;
}

/**
 * Moves the ends of earlier boots onto this boot's clock, and says whether there were any. The time from a boot's last
 * end to the next boot is not known for sure, and counts as none: a record may be kept longer, but never less long.
 */
export function carryOver(records: wire.KeeperRecord[]): boolean {
  const earlier = records.filter(({ endedAt, boot }) => endedAt > 0 && boot !== BOOT);
  const lastEnds = new Map<string, number>();
  for (const { boot, endedUptime } of earlier) lastEnds.set(boot, Math.max(lastEnds.get(boot) ?? 0, endedUptime));
  for (const record of earlier) {
    record.endedUptime = record.boot ? record.endedUptime - (lastEnds.get(record.boot) ?? 0) : localEndOf(record);
    record.boot = BOOT;
  }
  return earlier.length > 0;
}
