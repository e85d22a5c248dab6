import { connect } from "node:net";
import type { Duplex } from "node:stream";
import { wire } from "../../proto/messages.ts";
import { Tunnel } from "../../proto/tunnel.ts";
import type { Exchange } from "../messages/exchange.ts";
import { socketPair } from "../messages/pair.ts";

/** The client's end of a run's tunnel. A node reaches these two ends, where the run has them, and no other. */
export class ClientTunnel extends Tunnel {
  constructor(
    private readonly ends: { sshAgent: string | undefined; messages: Exchange | undefined },
    private readonly rank: number,
    private readonly toAgent: (frame: wire.TunnelFrame) => void,
  ) {
    super(toAgent);
  }

  override receive(frame: wire.TunnelFrame): void {
    if (frame.open && !this.has(frame.id)) {
      const socket = this.full ? undefined : this.#open(frame);
      if (socket) this.add(frame.id, socket);
      else this.toAgent(new wire.TunnelFrame({ id: frame.id, close: true }));
    }
    super.receive(frame);
  }

  #open(frame: wire.TunnelFrame): Duplex | undefined {
    const { sshAgent, messages } = this.ends;
    if (!frame.messages) return sshAgent ? connect({ path: sshAgent }) : undefined;
    if (!messages) return undefined;
    const [ours, theirs] = socketPair();
    messages.accept(this.rank, theirs);
    return ours;
  }
}
