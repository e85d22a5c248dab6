import { afterEach, expect, test, vi } from "vitest";
import { AuditLog } from "./audit-log.ts";
import { Auditor } from "./auditor.ts";

const DAY_MS = 86_400_000;

afterEach(() => void vi.useRealTimers());

test("a step of the wall clock ages no record, under this leader or the next", () => {
  const log = new AuditLog();
  const journal = { record: (events) => events.map((event) => log.apply(event)) };
  const lead = () => new Auditor(log, journal, { records: 100, bytes: 100_000, ageMs: 90 * DAY_MS });
  const first = lead();
  first.record("ann", { action: "user.add" });
  vi.setSystemTime(Date.now() + 3650 * DAY_MS);
  first.record("ann", { action: "run" });
  lead().trim();
  expect([...log.entries.keys()]).toEqual([1, 2]);
});
