import { randomBytes, timingSafeEqual } from "node:crypto";
import { once } from "node:events";
import { createServer, type Socket } from "node:net";
import { RELAY_BRANCHES } from "../../proto/pacing.ts";
import { LENGTH_BYTES } from "../../proto/relay-frame.ts";

export const TICKET_BYTES = 16;
const LISTEN_MS = 10_000;
// Connections at once, of which any may be a stranger's.
const MOST_CONNECTIONS = 16;
// For the last frames to leave, once the run is over here.
const LINGER_MS = 30_000;

/** The nodes that get their frames from this one. All that is ever read from them is the ticket. */
export class Downstream {
  readonly ticket = randomBytes(TICKET_BYTES);
  readonly #server = createServer({ noDelay: true }, (socket) => this.#greet(socket));
  readonly #timer = setTimeout(() => this.#stopListening(), LISTEN_MS);
  readonly #strangers = new Set<Socket>();
  readonly #served = new Set<Socket>();
  #admitted = 0;
  #expected = RELAY_BRANCHES;

  /** A node that has more than `mostQueued` bytes waiting for it is cut off. */
  constructor(private readonly mostQueued: number) {
    this.#server.maxConnections = MOST_CONNECTIONS;
    // Whoever could not connect stays with the broker.
    this.#server.on("error", () => {});
  }

  /** Resolves to the port, or to 0 if the address is not this machine's. */
  async listen(address: string): Promise<number> {
    await once(this.#server.listen(0, address), "listening").catch(() => {});
    if (this.#admitted >= this.#expected) this.#stopListening();
    const bound = this.#server.address();
    return typeof bound === "object" && bound ? bound.port : 0;
  }

  /** The port closes once this many have come. */
  expect(count: number): void {
    this.#expected = Math.min(count, this.#expected);
    if (this.#admitted >= this.#expected) this.#stopListening();
  }

  #greet(socket: Socket): void {
    this.#strangers.add(socket);
    socket.on("error", () => {});
    socket.on("close", () => this.#strangers.delete(socket) || this.#served.delete(socket));
    socket.once("data", (said: Buffer) => {
      if (said.length !== this.ticket.length || !timingSafeEqual(said, this.ticket)) return void socket.destroy();
      this.#strangers.delete(socket);
      this.#served.add(socket);
      socket.on("data", () => socket.destroy()).write(Buffer.alloc(LENGTH_BYTES));
      if (++this.#admitted >= this.#expected) this.#stopListening();
    });
  }

  #stopListening(): void {
    clearTimeout(this.#timer);
    this.#expected = 0;
    this.#server.close();
    for (const socket of this.#strangers) socket.destroy();
  }

  /** Calls `done` once nothing reads the frame any more. */
  send(frame: Buffer, done: () => void): void {
    let left = 1;
    const sent = (): void => {
      if (--left === 0) done();
    };
    for (const socket of this.#served) {
      if (socket.writableLength > this.mostQueued) socket.destroy();
      else {
        left++;
        socket.write(frame, sent);
      }
    }
    sent();
  }

  close(): void {
    this.#stopListening();
    for (const socket of this.#served) socket.setTimeout(LINGER_MS, () => socket.destroy()).end();
    this.#served.clear();
  }
}
