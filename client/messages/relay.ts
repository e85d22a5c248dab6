// How the processes that a shell starts reach the hub: by a socket here, or by one that sshd forwards.
import { randomBytes } from "node:crypto";
import type { Duplex } from "node:stream";
import { Door, type Pass } from "../../proto/door.ts";
import type { Exchange } from "./exchange.ts";

const door = new Door({ shared: false, lingerMs: 0 });

export interface Relay extends Pass {
  /** The socket on the node. */
  path: string;
  /** sshd makes the socket, if it allows that, and never removes it. */
  forwarded: boolean;
  /** Takes a connection that was made to `path`. */
  greet(socket: Duplex): void;
  /** A socket on this machine that does the same; empty if none can be made. */
  listen(): string;
}

export function openRelay(exchange: Exchange, rank: number, forwarded: boolean): Relay {
  const pass = door.admit((socket) => exchange.accept(rank, socket));
  const path = forwarded ? `/tmp/ctl-msg-${randomBytes(12).toString("hex")}` : door.listen();
  return { ...pass, path, forwarded, greet: door.greet, listen: () => door.listen() };
}
