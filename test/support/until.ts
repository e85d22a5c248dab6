import { setTimeout as delay } from "node:timers/promises";

/** Waits until the condition gives something truthy, and returns that. */
export async function until<Value>(
  condition: () => Value | Promise<Value>,
  timeoutMs = 60_000,
): Promise<NonNullable<Value>> {
  const deadline = performance.now() + timeoutMs;
  for (let pause = 10; ; pause = Math.min(pause * 1.5, 250)) {
    const value = await condition();
    if (value) return value;
    if (performance.now() > deadline) throw new Error(`still false after ${timeoutMs} ms: ${condition}`);
    await delay(pause);
  }
}
