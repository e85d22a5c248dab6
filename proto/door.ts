// Where processes connect for the messages of their runs. The first line's secret says which rank of which run it is.
import { randomUUID } from "node:crypto";
import { chmodSync, mkdtempSync, rmSync } from "node:fs";
import { createServer } from "node:net";
import type { Duplex } from "node:stream";

// Anyone on the machine may connect, so little is held for those who have not shown a token.
const MAX_STRANGERS = 512;
const GREETING_BYTES = 128;

/** One process's right to connect. */
export interface Pass {
  token: string;
  revoke(): void;
}

/** Answers with an error of the socket protocol, and hangs up. */
export function turnAway(socket: Duplex, code: string, text: string): void {
  socket.write(`ERR ${code} ${text}\n`, () => socket.destroy());
}

export class Door {
  readonly #guests = new Map<string, (socket: Duplex) => void>();
  readonly #strangers = new Set<Duplex>();
  #listening: { path: string; close(): void } | undefined;
  #linger: NodeJS.Timeout | undefined;

  /** A `shared` socket is open to every account. It stays for `lingerMs` after the last pass. */
  constructor(private readonly options: { shared: boolean; lingerMs: number }) {}

  /** `accept` gets each connection that shows the token, paused after its first line. */
  admit(accept: (socket: Duplex) => void): Pass {
    // Node draws the entropy for many of these at once.
    const token = randomUUID().replaceAll("-", "");
    clearTimeout(this.#linger);
    this.#guests.set(token, accept);
    const revoke = (): void => {
      if (!this.#guests.delete(token) || this.#guests.size > 0) return;
      if (this.options.lingerMs === 0) this.#close();
      else this.#linger = setTimeout(this.#close, this.options.lingerMs).unref();
    };
    return { token, revoke };
  }

  /** The socket, for as long as there is a pass. Empty if none can be made. */
  listen(): string {
    if (this.#listening) return this.#listening.path;
    const server = createServer({ allowHalfOpen: true }, this.greet).unref();
    // A failed bind shows below, and a failed accept costs that one connection.
    server.on("error", () => {});
    try {
      // Not TMPDIR, which another account may be unable to enter.
      const folder = mkdtempSync("/tmp/ctl-msg-");
      const path = `${folder}/socket`;
      const close = (): void => {
        server.close();
        rmSync(folder, { recursive: true, force: true });
      };
      this.#listening = { path, close };
      process.once("exit", this.#close);
      server.listen({ path, exclusive: true });
      chmodSync(path, 0o666);
      if (this.options.shared) chmodSync(folder, 0o711);
      return path;
    } catch {
      // The command runs all the same, and is told if it asks for messages.
      this.#close();
      return "";
    }
  }

  readonly greet = (socket: Duplex): void => {
    const [oldest] = this.#strangers;
    if (this.#strangers.size >= MAX_STRANGERS) oldest?.destroy();
    this.#strangers.add(socket);
    const drop = (): void => void socket.destroy();
    let head = Buffer.alloc(0);
    const read = (piece: Buffer): void => {
      head = Buffer.concat([head, piece]);
      const end = head.indexOf("\n");
      if (end < 0 && head.length < GREETING_BYTES) return;
      socket.pause().off("data", read).off("end", drop);
      const token = /^HELLO (\w+)\r?$/.exec(head.toString("latin1", 0, end))?.[1];
      const accept = this.#guests.get(token ?? "");
      if (accept) {
        this.#strangers.delete(socket);
        socket.unshift(head.subarray(end + 1));
        accept(socket);
      } else if (token) turnAway(socket, "ended", "the run has ended, or this is not its token");
      else turnAway(socket, "invalid", "the first line must be HELLO and the token");
    };
    socket.on("data", read).on("end", drop).on("error", drop);
    socket.on("close", () => this.#strangers.delete(socket));
  };

  readonly #close = (): void => {
    process.off("exit", this.#close);
    for (const socket of this.#strangers) socket.destroy();
    this.#listening?.close();
    this.#listening = undefined;
  };
}
