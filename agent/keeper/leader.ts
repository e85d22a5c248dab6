import { readFileSync } from "node:fs";
import { type ProcessEntry, readProcess } from "../process/process-table.ts";

/** In the order of their birth. */
function children(): number[] {
  try {
    return readFileSync(`/proc/self/task/${process.pid}/children`, "latin1").split(" ").filter(Boolean).map(Number);
  } catch {
    // A kernel without this file: families are then known by their mark alone.
    return [];
  }
}

/** Call right before a spawn. The result finds that child, for as long as it has not been waited for. */
export function expectChild(): () => ProcessEntry | undefined {
  const before = new Set(children());
  return () => {
    const pid = children().find((pid) => !before.has(pid));
    return pid === undefined ? undefined : readProcess(pid);
  };
}
