import { connect, type Socket } from "node:net";
import type { wire } from "../../proto/messages.ts";
import { LENGTH_BYTES } from "../../proto/relay-frame.ts";

const CONNECT_MS = 2000;

interface UpstreamObserver {
  /** The other node passes on every frame from now. */
  linked(): void;
  /** Nothing about it has been checked but its length. */
  frame(frame: Buffer): void;
  /** Also if it never opened. Not after `close`. */
  closed(): void;
}

/** The connection on which this node gets frames from another. */
export class Upstream {
  readonly #socket: Socket;
  readonly #timer: NodeJS.Timeout;
  readonly #length = Buffer.alloc(LENGTH_BYTES);
  /** What is being read: `#length`, or the frame that it announced. */
  #target: Buffer = this.#length;
  #filled = 0;
  #linked = false;

  constructor(
    { address, port, ticket }: wire.RelayPost,
    private readonly mostBytes: number,
    private readonly observer: UpstreamObserver,
  ) {
    // The kernel copies straight into the frame.
    const onread = {
      buffer: (): Buffer => this.#target.subarray(this.#filled),
      callback: (count: number): boolean => this.#took(count),
    };
    this.#socket = connect({ host: address, port, onread, noDelay: true });
    this.#timer = setTimeout(() => this.#socket.destroy(), CONNECT_MS);
    // "close" follows every error.
    this.#socket.on("error", () => {}).on("close", this.#onClose);
    this.#socket.write(ticket);
  }

  readonly #onClose = (): void => {
    clearTimeout(this.#timer);
    this.observer.closed();
  };

  #took(count: number): boolean {
    this.#filled += count;
    if (this.#filled < this.#target.length) return true;
    const whole = this.#target;
    this.#target = this.#length;
    this.#filled = 0;
    if (whole === this.#length) this.#announced(whole.readUInt32BE());
    else this.observer.frame(whole);
    return true;
  }

  /** A length of 0 is the greeting. */
  #announced(length: number): void {
    if (length === 0 && !this.#linked) {
      this.#linked = true;
      clearTimeout(this.#timer);
      this.observer.linked();
    } else if (this.#linked && length > LENGTH_BYTES && length <= this.mostBytes) {
      this.#target = Buffer.allocUnsafeSlow(length);
      this.#filled = this.#length.copy(this.#target);
    } else this.#socket.destroy();
  }

  close(): void {
    clearTimeout(this.#timer);
    this.#socket.off("close", this.#onClose).destroy();
  }
}
