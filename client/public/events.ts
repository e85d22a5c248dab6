// From the transports' events to the published ones.
import type { RunEvent as InnerEvent, NodeResult } from "../events.ts";
import type { EndedEvent, LostEvent, RunEvent } from "./types/operations.ts";

export function endingOf<Result extends NodeResult>(result: Result): (LostEvent | EndedEvent<Result>)[] {
  const { node, rank, status, error } = result;
  const ended = { type: "ended", node, rank, result } as const;
  return status === "lost" ? [{ type: "lost", node, rank, error: error ?? "contact broke off" }, ended] : [ended];
}

/** A transport learns that a node was reached from the same answer that says whether the command has started. */
export function translator(): (event: InnerEvent) => RunEvent[] {
  const started = new Set<number>();
  return (event) => {
    const { node, rank } = event;
    switch (event.type) {
      case "output":
        return event.data.length > 0 ? [event] : [];
      case "started":
        started.add(rank);
        return [{ type: "connected", node, rank }, event];
      case "ended": {
        const couldNotStart = !started.delete(rank) && event.result.exitCode !== null;
        return [...(couldNotStart ? [{ type: "connected", node, rank } as const] : []), ...endingOf(event.result)];
      }
      default:
        return [];
    }
  };
}
