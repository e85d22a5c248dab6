import { once } from "node:events";
import { createConnection, type Socket } from "node:net";
import {
  type ConnectionOptions,
  type NatsConnection,
  NatsConnectionImpl,
  setTransportFactory,
} from "@nats-io/nats-core/internal";
import { NodeTransport } from "@nats-io/transport-node/lib/node_transport.js";

/** The library's transport, changed so that it lets go of a peer that has gone silent. */
class Transport extends NodeTransport {
  override async dial({ hostname, port }: { hostname: string; port: number }): Promise<Socket> {
    // Stored before it connects, so that `close` can end the attempt.
    const socket = createConnection({ host: hostname, port, noDelay: true });
    this.socket = socket;
    await once(socket, "connect");
    return socket;
  }

  /** The original leaves the socket of an attempt that timed out open, which keeps the process alive. */
  override async close(error?: Error): Promise<void> {
    if (this.connected) await super.close(error);
    else this.discard();
  }

  /** The original first waits for its unsent bytes to leave, which a dead broker never lets them. */
  override disconnect(): void {
    void this.close();
  }
}

export function connect(options: ConnectionOptions): Promise<NatsConnection> {
  // With no resolver given, Node looks the name up within the attempt's timeout, and tries each of its addresses.
  setTransportFactory({ factory: () => new Transport() });
  return NatsConnectionImpl.connect(options);
}
