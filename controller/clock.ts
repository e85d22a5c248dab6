import { uptime } from "node:os";

const bootTime = Date.now() - uptime() * 1000;

/**
 * Milliseconds since 1970, in steps of 10. Unlike the wall clock it never jumps, and unlike `performance.now` it counts
 * suspend, so a deadline means the same to the controller and to the agents that follow its clock.
 */
export function now(): number {
  return bootTime + uptime() * 1000;
}
