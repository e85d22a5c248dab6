import { DeniedError, isOutage, messageOf, UsageError } from "../proto/errors.ts";

function exitStatusOf(error: unknown): number {
  if (error instanceof UsageError || (error instanceof Error && error.name === "NodeSetError")) return 2;
  if (error instanceof DeniedError || isOutage(error)) return 255;
  return 1;
}

/** Tells the user what went wrong, and returns the exit status for it. */
export function reportFailure(error: unknown, debug: boolean, name = "ctl"): number {
  if (debug) console.error(error);
  else console.error(`${name}: ${messageOf(error)}`);
  return exitStatusOf(error);
}
