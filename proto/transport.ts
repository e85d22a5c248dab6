import { once } from "node:events";
import { createConnection, type Socket } from "node:net";
import { connect as connectTls, createSecureContext, type SecureContext, type TLSSocket } from "node:tls";
import {
  type ConnectionOptions,
  type NatsConnection,
  NatsConnectionImpl,
  setTransportFactory,
  TimeoutError,
} from "@nats-io/nats-core/internal";
import { NodeTransport } from "@nats-io/transport-node/lib/node_transport.js";
import { Framer } from "./framer.ts";
import { readText } from "./stored.ts";
import { certificatesIn, checkBrokerCertificate } from "./vouch.ts";

// In the broker's own words, because only such an error makes the library give up an attempt before its timeout.
const HUNG_UP = Buffer.from("-ERR 'Authentication Timeout'\r\n");

// A broker greets at once, before any costly step. Past this time, another one is the better bet.
const GREETING_MS = 1500;
/** The connections, by their options, whose last attempt was cut short. */
const gaveUp = new WeakSet<ConnectionOptions>();
let secureContext: SecureContext | undefined;

function currentCa(tls: ConnectionOptions["tls"]): string {
  try {
    const text = tls?.caFile ? readText(tls.caFile) : "";
    if (certificatesIn(text).length > 0) return text;
  } catch {
    // A file that is missing or half written must not cut a daemon off: it has the one that it started with.
  }
  return tls?.ca ?? "";
}

/** The library's transport, changed to let go of a peer that has gone silent, and to believe nothing sent before TLS. */
class Transport extends NodeTransport {
  private awaitingVerdict = true;

  /** The original waits out the whole timeout if the broker hangs up between TLS and its answer to our credential. */
  override async *iterate(): AsyncIterableIterator<Uint8Array> {
    void this.closed().then(() => this.signal.resolve());
    for await (const frame of super.iterate()) {
      this.awaitingVerdict &&= !/PONG|-ERR/.test(Buffer.from(frame).toString("latin1"));
      yield frame;
    }
    if (this.awaitingVerdict) yield HUNG_UP;
  }

  /** A frozen broker's kernel still accepts connections. */
  override async connect(...[server, options]: Parameters<NodeTransport["connect"]>): Promise<void> {
    const connecting = super.connect(server, options);
    if (!Array.isArray(options.servers) || options.servers.length < 2) return connecting;
    // If the next one is silent too, it is the network that is slow, and it gets the full timeout.
    if (gaveUp.delete(options)) return connecting;
    const silence = new Promise<never>((_, reject) => {
      const timer = setTimeout(() => {
        if (this.yields.length > 0) return;
        gaveUp.add(options);
        reject(new TimeoutError());
      }, GREETING_MS);
      void Promise.allSettled([connecting]).then(() => clearTimeout(timer));
    });
    return Promise.race([connecting, silence]);
  }

  override setupHandlers(): void {
    super.setupHandlers();
    const framer = new Framer((messages) => {
      this.yields.push(messages);
      this.signal.resolve();
    });
    this.socket.removeAllListeners("data").on("data", (piece: Buffer) => framer.push(piece));
  }

  override async dial({ hostname, port }: { hostname: string; port: number }): Promise<Socket> {
    // Stored before it connects, so that `close` can end the attempt.
    const socket = createConnection({ host: hostname, port, noDelay: true });
    this.socket = socket;
    await once(socket, "connect");
    return socket;
  }

  override async startTLS(): Promise<TLSSocket> {
    // The original later parses all that came in clear, so anyone on the path could slip a dispatch in after INFO.
    const clear = Buffer.concat(this.yields);
    if (clear.indexOf("\n") !== clear.length - 1) throw new Error("unexpected response before TLS");
    // An empty list of CAs keeps Node from loading the public ones. Nothing is sent or read before the check below.
    secureContext ??= createSecureContext({ ca: [], minVersion: "TLSv1.3" });
    const socket = connectTls({ socket: this.socket, secureContext, rejectUnauthorized: false });
    this.socket = socket;
    await once(socket, "secureConnect");
    checkBrokerCertificate(socket.getPeerX509Certificate(), currentCa(this.options.tls));
    return socket;
  }

  /** The original leaves the socket of an attempt that timed out open, which keeps the process alive. */
  override async close(error?: Error): Promise<void> {
    this.awaitingVerdict = false;
    if (this.connected) await super.close(error);
    else this.discard();
  }

  /** The original first waits for its unsent bytes to leave, which a dead broker never lets them. */
  override disconnect(): void {
    void this.close();
  }
}

/** The library times its attempts by the wall clock. If that is set back by a day, it would not try again for a day. */
function guardAgainstClockSteps({ options, protocol }: NatsConnectionImpl): void {
  const { reconnectDelayHandler } = options;
  if (!reconnectDelayHandler) return;
  options.reconnectDelayHandler = () => {
    for (const server of protocol.servers.getServers()) server.lastConnect = Math.min(server.lastConnect, Date.now());
    return reconnectDelayHandler();
  };
}

export async function connect(options: ConnectionOptions): Promise<NatsConnection> {
  // With no resolver given, Node looks the name up within the attempt's timeout, and tries each of its addresses.
  setTransportFactory({ factory: () => new Transport() });
  const { servers } = options;
  const bus = await NatsConnectionImpl.connect(options);
  // The library forgets for good each broker that it has failed to reach on the way to its first connection.
  if (Array.isArray(servers) && bus.getServers().length < servers.length) bus.setServers(servers);
  if (bus instanceof NatsConnectionImpl) guardAgainstClockSteps(bus);
  return bus;
}
