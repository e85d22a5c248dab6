// Nothing is judged by its speed. These waits end as soon as they can, and are long only so that slow is not hung.
import { setTimeout as delay } from "node:timers/promises";
import { messageOf } from "../../proto/errors.ts";

const PATIENCE_MS = Number(process.env.CTL_CHAOS_PATIENCE_MS) || 120_000;
const RETRY_MS = 250;

/** Whether `work` has settled within the patience. */
export function inTime(work: Promise<unknown>): Promise<boolean> {
  return Promise.race([work.then(() => true), delay(PATIENCE_MS, false)]);
}

/** Whether `attempt` becomes truthy within the patience. */
export function comesTrue(attempt: () => Promise<unknown>): Promise<boolean> {
  return eventually("", attempt).then(
    () => true,
    () => false,
  );
}

/** Repeats `attempt` until its result is truthy. Throws, with the last cause, once the patience is used up. */
export async function eventually<Value>(
  what: string,
  attempt: () => Promise<Value | false | undefined>,
): Promise<Value> {
  let cause = "";
  let over = false;
  let value: Value | false | undefined;
  const repeat = async (): Promise<void> => {
    while (!over) {
      try {
        value = await attempt();
        if (value) return;
      } catch (error) {
        cause = `: ${messageOf(error)}`;
      }
      await delay(RETRY_MS);
    }
  };
  over = !(await inTime(repeat()));
  if (value) return value;
  throw new Error(`waited ${PATIENCE_MS / 1000} s in vain until ${what}${cause}`);
}
