import { uptime } from "node:os";
import { expect, test, vi } from "vitest";
import { ControllerClock, localNow } from "./clock.ts";

vi.mock("node:os", { spy: true });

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

test("a slow exchange leaves doubt only if there has been no quick one with that controller", () => {
  const clock = new ControllerClock();
  const doubtAfter = (now, asked, answered) => {
    clock.observe(now, asked, answered);
    return clock.doubtMs;
  };
  expect(doubtAfter(1e6, 0, 5000)).toBe(5000);
  expect(doubtAfter(1e6 + 6000, 9000, 9010)).toBe(10);
  expect(doubtAfter(1e6 + 20_000, 20_000, 26_000)).toBe(10);
  expect(doubtAfter(1000, 30_000, 34_000)).toBe(4000);
  expect(doubtAfter(1e9, 40_000, 43_000)).toBe(3000);
});

test("local time follows the uptime across a suspend, and ignores a step of the wall clock", () => {
  const before = localNow();
  const wall = vi.spyOn(Date, "now").mockReturnValue(Date.now() + 3_600_000);
  expect(localNow() - before).toBeLessThan(600_000);
  vi.mocked(uptime).mockReturnValueOnce(uptime() + 3600);
  wall.mockReturnValue(Date.now() + 3_600_000);
  expect(localNow() - before).toBeGreaterThan(3_599_000);
  wall.mockRestore();
});

test("another controller's clock replaces the last one's", () => {
  const clock = new ControllerClock();
  const now = localNow();
  clock.observe(1e6, now, now);
  clock.observe(1e9, now, now);
  expect([clock.isBefore(1e9 - 1000), clock.isBefore(1e9 + 300_000)]).toEqual([false, true]);
});
