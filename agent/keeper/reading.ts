// The agent's side of reading a log. Each reading has a connection of its own, so that a pause holds back nothing else.
import type { Socket } from "node:net";
import { CtlError, messageOf } from "../../proto/errors.ts";
import { wire } from "../../proto/messages.ts";
import { send } from "./dial.ts";
import { readFrames } from "./frames.ts";
import { type Held, toHeld } from "./held.ts";
import { PATIENCE, type Watchdog } from "./watchdog.ts";

export interface ReadOptions {
  /** An `endOffset` to resume at, or if negative, a distance from the end. Absent: the start of the output. */
  from?: number;
  /** Go on until the process ends. */
  follow?: boolean;
  /** Draw the screen of a live pty first (unless `from` is given), and in place of any gap. */
  repaint?: boolean;
}

export interface ReadObserver {
  /** A repaint is not part of the log: its `endOffset` is where the output goes on. */
  output(fd: 1 | 2, data: Uint8Array, endOffset: number): void;
  gap(bytes: number): void;
  /** The last call is this or `failed`. Without `follow`, the process may still be running. */
  done(held: Held): void;
  failed(error: Error): void;
}

export interface Reading {
  pause(): void;
  resume(): void;
  /** The observer hears no more. */
  close(): void;
}

// A keeper may exit, being idle, just as it is dialled.
const ATTEMPTS = 4;

export class LogReading implements Reading {
  private readonly observer: ReadObserver;
  private readonly options: ReadOptions;
  private socket: Socket | undefined;
  private listen: (() => void) | undefined;
  private paused = false;
  private closed = false;

  constructor(
    connect: () => Promise<Socket>,
    watchdog: Watchdog,
    id: string,
    options: ReadOptions,
    observer: ReadObserver,
  ) {
    this.observer = observer;
    this.options = { ...options };
    const seconds = options.follow ? PATIENCE.long : PATIENCE.short;
    watchdog.guard(seconds, () => this.run(connect, id)).catch((error) => this.fail(messageOf(error)));
  }

  pause(): void {
    this.paused = true;
  }

  resume(): void {
    if (!this.paused) return;
    this.paused = false;
    queueMicrotask(() => this.paused || this.listen?.());
  }

  close(): void {
    this.closed = true;
    this.socket?.destroy();
  }

  private async run(connect: () => Promise<Socket>, id: string): Promise<void> {
    for (let attempt = 0; attempt < ATTEMPTS && !this.closed; attempt++) {
      const socket = await connect();
      this.socket = socket;
      if (this.closed) return this.close();
      send(socket, { id, read: new wire.KeeperRead(this.options) });
      this.listen = readFrames(socket, wire.KeeperReply, (reply) => this.take(reply));
      await new Promise((resolve) => socket.on("close", resolve));
    }
    this.fail("the keeper keeps going away");
  }

  private take({ error, gap, output, endOffset, done }: wire.KeeperReply): boolean {
    if (error) this.fail(error);
    else if (done) {
      this.close();
      this.observer.done(toHeld(new wire.KeeperRecord(done)));
    } else {
      this.options.from = endOffset;
      if (gap > 0) this.observer.gap(gap);
      if (output?.data) this.observer.output(output.fd === 2 ? 2 : 1, output.data, endOffset);
    }
    return !this.paused;
  }

  private fail(message: string): void {
    if (this.closed) return;
    this.close();
    this.observer.failed(new CtlError(message));
  }
}
