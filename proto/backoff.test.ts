import { expect, test } from "vitest";
import { Backoff } from "./backoff.ts";

/** The pauses of many agents after attempts that took these times. */
function pausesAfter(spreadMs: number, ...attempts: number[]) {
  return Array.from({ length: 1000 }, () => {
    const backoff = new Backoff(() => spreadMs);
    let pause = 0;
    for (const took of attempts) {
      backoff.attempt(0);
      pause = backoff.wait(took) - took;
      expect(backoff.wait(took + 1)).toBe(pause + took);
    }
    return pause;
  });
}

test("the first attempt does not wait", () => {
  expect(new Backoff(() => 20_000).wait(0)).toBe(0);
});

test.each([
  ["a small fleet tries again at once", 8, [0], 50, 108],
  ["also after timeouts", 8, [20_000, 20_000], 16, 32],
  ["a large fleet spreads out", 20_000, [0], 15_000, 20_100],
  ["and further while attempts time out", 20_000, [20_000, 20_000, 20_000], 60_000, 80_000],
  ["but not once they are refused", 20_000, [20_000, 0], 15_000, 20_150],
])("%s", (_, spreadMs, attempts, least, most) => {
  const longest = Math.max(...pausesAfter(spreadMs, ...attempts));
  expect(longest).toBeGreaterThan(least);
  expect(longest).toBeLessThanOrEqual(most);
});
