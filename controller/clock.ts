import { uptime } from "node:os";

const bootTime = Date.now() - uptime() * 1000;
// Reading the uptime means reading a file, and one request may ask the time for each of 10,000 nodes.
const REUSE_MS = 1;
let last = { time: 0, readAt: Number.NEGATIVE_INFINITY };

/**
 * Milliseconds since 1970, in steps of 10. Unlike the wall clock it never jumps, and unlike `performance.now` it counts
 * suspend, so a deadline means the same to the controller and to the agents that follow its clock.
 */
export function now(): number {
  const readAt = performance.now();
  if (readAt - last.readAt > REUSE_MS) last = { time: bootTime + uptime() * 1000, readAt };
  return last.time;
}
