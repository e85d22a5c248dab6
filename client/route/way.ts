import type { TransportName } from "../events.ts";
import type { Capacity } from "../pacer.ts";
import type { Outcome, Transport } from "../transport.ts";

/** How one node would be reached. */
export interface Way {
  /** Null if there is no way. */
  transport: TransportName | null;
  detail: string;
}

/** The nodes of a run, and the way to each. */
export interface Route {
  /** By rank, spelled as they are enrolled. */
  nodes: string[];
  transport: Transport;
  wayTo(node: string): Promise<Way>;
  /** How many nodes this node's transport can take at once. Default: all. */
  capacityOf?(node: string): Capacity;
  /** Hears of a node on which the process surely never started. True if `transport` will now take another way to it. */
  reroute?(node: string, outcome: Outcome): boolean;
}
