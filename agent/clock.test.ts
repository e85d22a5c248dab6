import { expect, test } from "vitest";
import { ControllerClock, localNow } from "./clock.ts";

test("nothing is fresh before the controller's clock is known", () => {
  expect(new ControllerClock().isBefore(Number.MAX_VALUE)).toBe(false);
});

test("a slow exchange counts against a deadline, unless a quicker one knows better", () => {
  const clock = new ControllerClock();
  const now = localNow();
  clock.observe(1e9, now - 600_000, now);
  expect(clock.isBefore(1e9 + 300_000)).toBe(false);
  clock.observe(1e9, now, now);
  clock.observe(1e9, now - 600_000, now);
  expect(clock.isBefore(1e9 + 300_000)).toBe(true);
});

test("another controller's clock replaces the last one's", () => {
  const clock = new ControllerClock();
  const now = localNow();
  clock.observe(1e6, now, now);
  clock.observe(1e9, now, now);
  expect([clock.isBefore(1e9 - 1000), clock.isBefore(1e9 + 300_000)]).toEqual([false, true]);
});
