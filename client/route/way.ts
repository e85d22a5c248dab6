import type { TransportName } from "../events.ts";
import type { Transport } from "../transport.ts";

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
}
