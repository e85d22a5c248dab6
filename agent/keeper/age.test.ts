import { afterEach, expect, test, vi } from "vitest";
import { wire } from "../../proto/messages.ts";
import { localNow } from "../clock.ts";
import { ageOf, carryOver, localEndOf, stampEnd } from "./age.ts";

const DAY_MS = 24 * 3600_000;
const days = (ms: number): number => Math.abs(Math.round(ms / DAY_MS));
afterEach(() => void vi.useRealTimers());

test.for([3650, -3650])("a step of the clock by %i days changes no age", (step) => {
  const record = new wire.KeeperRecord();
  stampEnd(record);
  vi.setSystemTime(Date.now() + step * DAY_MS);
  expect(carryOver([record])).toBe(false);
  expect([days(ageOf(record)), days(localNow() - localEndOf(record))]).toEqual([0, 0]);
});

test("after a reboot records keep the ages that are sure, and those of an older keeper go by its wall clock", () => {
  const records = [
    { endedAt: 1, boot: "earlier", endedUptime: 2 * DAY_MS },
    { endedAt: 1, boot: "earlier", endedUptime: 5 * DAY_MS },
    { endedAt: Date.now() - 6 * DAY_MS - localNow() },
  ].map((fields) => new wire.KeeperRecord(fields));
  expect(carryOver(records)).toBe(true);
  expect(records.map((record) => days(ageOf(record) - localNow()))).toEqual([3, 0, 6]);
});
