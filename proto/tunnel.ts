// Carries any number of socket connections inside a run's two reliable streams. Both ends use it.
import type { Duplex } from "node:stream";
import { wire } from "./messages.ts";

// Together these bound what a tunnel holds, also while its other end is suspended.
const MAX_CONNECTIONS = 128;
const WINDOW = 32 * 1024;
// A socket is paused only after a read, which may be this long.
const READ_BYTES = 64 * 1024;
const FRAME_BYTES = 8 * 1024;

interface Connection {
  socket: Duplex;
  /** Bytes sent that the other end has not yet written to its socket. */
  inFlight: number;
  /** It keeps its place until both ends have closed it. */
  closedHere: boolean;
  closedThere: boolean;
}

export class Tunnel {
  readonly #connections = new Map<number, Connection>();
  #closed = false;

  constructor(private readonly transmit: (frame: wire.TunnelFrame) => void) {}

  get full(): boolean {
    return this.#closed || this.#connections.size >= MAX_CONNECTIONS;
  }

  has(id: number): boolean {
    return this.#connections.has(id);
  }

  /** Joins `socket` to the socket of the same `id` at the other end. */
  add(id: number, socket: Duplex): void {
    const connection = { socket, inFlight: 0, closedHere: false, closedThere: false };
    const send = (fields: wire.TunnelFrame.$Properties): void => this.#send({ ...fields, id });
    this.#connections.set(id, connection);
    socket.allowHalfOpen = true;
    socket.on("data", (data: Buffer) => {
      if (connection.closedThere) return;
      for (let at = 0; at < data.length; at += FRAME_BYTES) send({ data: data.subarray(at, at + FRAME_BYTES) });
      connection.inFlight += data.length;
      if (connection.inFlight >= WINDOW) socket.pause();
    });
    socket.on("end", () => send({ end: true }));
    // "close" follows, which is all that the other end can be told.
    socket.on("error", () => {});
    socket.on("close", () => {
      connection.closedHere = true;
      if (connection.closedThere) this.#connections.delete(id);
      send({ close: true });
    });
    socket.resume();
  }

  receive({ id, data, written, end, close }: wire.TunnelFrame): void {
    const connection = this.#connections.get(id);
    if (!connection) return;
    const { socket } = connection;
    if (socket.writableLength > WINDOW + READ_BYTES) socket.destroy();
    if (data.length > 0 && socket.writable) socket.write(data, () => this.#send({ id, written: data.length }));
    connection.inFlight = Math.max(0, connection.inFlight - written);
    if (connection.inFlight < WINDOW) socket.resume();
    if (end) socket.end();
    if (!close) return;
    connection.closedThere = true;
    if (connection.closedHere) this.#connections.delete(id);
    else socket.end(() => socket.destroy());
  }

  close(): void {
    this.#closed = true;
    for (const { socket } of this.#connections.values()) socket.destroy();
    this.#connections.clear();
  }

  #send(fields: wire.TunnelFrame.$Properties): void {
    if (!this.#closed) this.transmit(new wire.TunnelFrame(fields));
  }
}
