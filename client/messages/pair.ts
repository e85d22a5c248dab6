import { Duplex } from "node:stream";

class End extends Duplex {
  peer: End | undefined;
  /** Completes the peer's write, which waits for room here. */
  #release: (() => void) | undefined;

  override _read(): void {
    const release = this.#release;
    this.#release = undefined;
    release?.();
  }

  override _write(chunk: Buffer, _: string, done: () => void): void {
    if (!this.peer || this.peer.destroyed || this.peer.push(chunk)) done();
    else this.peer.#release = done;
  }

  override _final(done: () => void): void {
    this.peer?.push(null);
    done();
  }

  override _destroy(error: Error | null, done: (error: Error | null) => void): void {
    this.peer?.push(null);
    this._read();
    done(error);
  }
}

/** The two ends of a connection within this process. */
export function socketPair(): [Duplex, Duplex] {
  const [one, other] = [new End(), new End()];
  [one.peer, other.peer] = [other, one];
  return [one, other];
}
