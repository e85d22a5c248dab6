import { closeSync, constants, readSync } from "node:fs";
import { type OnReadOpts, Socket, type SocketConstructorOpts } from "node:net";
import { ReadStream } from "node:tty";
import { codeOf } from "../../proto/errors.ts";
import { libc } from "./libc.ts";

const F_SETFL = 4;
const F_GETPIPE_SZ = 1032;
// More than the kernel holds for a pty, so that only a writer who goes on writing meets it.
const PTY_BYTES = 256 * 1024;
// One buffer serves every pipe, because each read is copied out at once.
const shared = Buffer.allocUnsafeSlow(64 * 1024);

interface Reader {
  data(data: Uint8Array): void;
  /** While it is, reading stops after one more chunk, which is held. */
  isPaused(): boolean;
  closed(): void;
}

/**
 * The reading end of a pipe or pty. It owns the descriptor, and calls back only from the event loop or its methods.
 * Output stays in the kernel until `watch` or `collect` is called.
 */
export class OutputPipe {
  private socket: Socket | undefined;
  private collected = false;
  private readonly held: Uint8Array[] = [];

  constructor(
    private readonly fd: number,
    private readonly reader: Reader,
    private readonly isPty = false,
  ) {}

  /** Reads from now on, as output comes. */
  watch(): void {
    if (this.socket || this.collected) return;
    const callback = (length: number): boolean => {
      this.take(Buffer.from(shared.subarray(0, length)));
      return !this.reader.isPaused();
    };
    const options: SocketConstructorOpts & { onread: OnReadOpts } = {
      fd: this.fd,
      readable: true,
      writable: false,
      onread: { buffer: shared, callback },
    };
    this.socket = this.isPty ? new ReadStream(this.fd, options).resume() : new Socket(options);
    this.socket.on("close", this.reader.closed);
    // A pipe that cannot be read has ended, and "close" follows.
    this.socket.on("error", () => {});
  }

  /** For a pipe whose writers have probably gone. If so, this empties and closes it, at far less cost than `watch`. */
  collect(): void {
    if (this.socket || this.collected) return;
    libc.fcntlWith(this.fd, F_SETFL, "int", constants.O_NONBLOCK);
    const length = this.readNow(shared, 0);
    const data = length ? Buffer.from(shared.subarray(0, length)) : undefined;
    const more = length ? this.readNow(shared, 0) : length;
    const rest = more ? Buffer.from(shared.subarray(0, more)) : undefined;
    if (more === 0) {
      this.collected = true;
      closeSync(this.fd);
    } else this.watch();
    if (data) this.take(data);
    if (rest) this.take(rest);
  }

  get closed(): boolean {
    return this.collected || this.socket?.destroyed === true;
  }

  /** Closed, with everything delivered. */
  get finished(): boolean {
    return this.closed && !this.holding;
  }

  get holding(): boolean {
    return this.held.length > 0;
  }

  /** Call when the reader is no longer paused. */
  resume(): void {
    while (!this.reader.isPaused()) {
      const data = this.held.shift();
      if (!data) break;
      this.reader.data(data);
    }
    if (!this.reader.isPaused() && !this.closed) this.socket?.resume();
  }

  /** Takes what it holds now. No writer can prolong that. */
  drain(): void {
    if (this.closed) return;
    this.watch();
    const rest = Buffer.allocUnsafe(
      this.isPty ? PTY_BYTES : Math.max(libc.fcntl(this.fd, F_GETPIPE_SZ), shared.length),
    );
    let length = 0;
    // One read empties a pipe, but a pty gives 4 KiB at a time.
    for (let got = 1; got > 0 && length < rest.length; length += got) got = this.readNow(rest, length) ?? 0;
    if (length > 0) this.take(Buffer.from(rest.subarray(0, length)));
  }

  /** Takes what it holds now, and closes it. */
  sweep(): void {
    this.drain();
    this.socket?.destroy();
  }

  discard(): void {
    this.held.length = 0;
    this.watch();
    this.socket?.destroy();
  }

  /** 0 at the end, and undefined if there is nothing yet. */
  private readNow(into: Buffer, offset: number): number | undefined {
    try {
      return readSync(this.fd, into, offset, into.length - offset, null);
    } catch (error) {
      // EIO: the pty was hung up from its other side.
      if (codeOf(error) !== "EAGAIN" && codeOf(error) !== "EIO") throw error;
      return undefined;
    }
  }

  private take(data: Uint8Array): void {
    if (this.reader.isPaused() || this.held.length > 0) this.held.push(data);
    else this.reader.data(data);
  }
}

/** The text that a helper program writes to a pipe, which this closes. After `limitMs`, `onLate` and the text so far. */
export function readText(fd: number, limitMs: number, onLate: () => void = () => {}, isPty = false): Promise<string> {
  return new Promise((resolve) => {
    const chunks: Uint8Array[] = [];
    const timer = setTimeout(() => {
      onLate();
      pipe.sweep();
    }, limitMs);
    const pipe = new OutputPipe(
      fd,
      {
        data: (data) => chunks.push(data),
        isPaused: () => false,
        closed: () => {
          clearTimeout(timer);
          resolve(Buffer.concat(chunks).toString());
        },
      },
      isPty,
    );
    pipe.watch();
  });
}
