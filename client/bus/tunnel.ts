import { connect } from "node:net";
import { wire } from "../../proto/messages.ts";
import { Tunnel } from "../../proto/tunnel.ts";

/** The client's end of a run's tunnel. A node reaches the socket at `path` and no other; without one, nothing. */
export class ClientTunnel extends Tunnel {
  constructor(
    private readonly path: string | undefined,
    private readonly toAgent: (frame: wire.TunnelFrame) => void,
  ) {
    super(toAgent);
  }

  override receive(frame: wire.TunnelFrame): void {
    if (frame.open && !this.has(frame.id)) {
      if (this.path && !this.full) this.add(frame.id, connect({ path: this.path }));
      else this.toAgent(new wire.TunnelFrame({ id: frame.id, close: true }));
    }
    super.receive(frame);
  }
}
