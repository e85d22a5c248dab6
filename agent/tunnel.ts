import type { Duplex } from "node:stream";
import { wire } from "../proto/messages.ts";
import { Tunnel } from "../proto/tunnel.ts";

/** The node's end of a run's tunnel, which opens the connections. */
export class AgentTunnel extends Tunnel {
  #lastId = 0;

  constructor(private readonly toClient: (frame: wire.TunnelFrame) => void) {
    super(toClient);
  }

  /** Leads an accepted socket to the client's ssh-agent or hub, or closes it if the run is over or has too many. */
  readonly attach = (socket: Duplex, messages = false): void => {
    if (this.full) {
      socket.destroy();
      return;
    }
    this.toClient(new wire.TunnelFrame({ id: ++this.#lastId, open: true, messages }));
    this.add(this.#lastId, socket);
  };
}
