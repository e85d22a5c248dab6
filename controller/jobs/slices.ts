import { setImmediate as otherWork } from "node:timers/promises";

// The longest that work on many jobs goes on before other requests have their turn.
const SLICE_MS = 20;

/** Takes every item, with pauses in which the state may change. Returns the milliseconds spent between the pauses. */
export async function inSlices<Item>(items: Iterable<Item>, take?: (item: Item) => void): Promise<number> {
  let [spent, began] = [0, performance.now()];
  for (const item of items) {
    take?.(item);
    if (performance.now() - began < SLICE_MS) continue;
    spent += performance.now() - began;
    await otherWork();
    began = performance.now();
  }
  return spent + performance.now() - began;
}
