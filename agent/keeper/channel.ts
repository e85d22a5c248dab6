import type { Socket } from "node:net";
import { wire } from "../../proto/messages.ts";
import { type Request, send } from "./dial.ts";
import { readFrames } from "./frames.ts";

/** The agent's connection for requests and news. It keeps Node running only while a reply is due. */
export class Channel {
  /** The keeper's, once it has answered. Those before 3 do not say. */
  version = 0;
  private readonly socket: Socket;
  private readonly waiting = new Map<number, (reply: wire.KeeperReply | undefined) => void>();
  private serial = 0;

  /** `heard` gets every message, replies too, in order. */
  constructor(socket: Socket, heard: (reply: wire.KeeperReply) => void, closed: () => void) {
    this.socket = socket;
    socket.on("close", () => {
      closed();
      for (const resolve of this.waiting.values()) resolve(undefined);
    });
    readFrames(socket, wire.KeeperReply, (reply) => {
      this.version ||= reply.version;
      heard(reply);
      this.waiting.get(reply.serial)?.(reply);
      this.waiting.delete(reply.serial);
      if (this.waiting.size === 0) socket.unref();
      return true;
    });
  }

  get open(): boolean {
    return !this.socket.destroyed;
  }

  /** Undefined if the keeper went away first. */
  ask(request: Request): Promise<wire.KeeperReply | undefined> {
    if (!this.open) return Promise.resolve(undefined);
    const serial = ++this.serial;
    send(this.socket.ref(), { ...request, serial });
    return new Promise((resolve) => this.waiting.set(serial, resolve));
  }

  close(): void {
    this.socket.destroy();
  }
}
