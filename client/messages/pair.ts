import { Duplex } from "node:stream";

// A tunnel checks its credit between reads, so these must be no longer than a socket's.
const READ_BYTES = 32 * 1024;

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
    const peer = this.peer?.destroyed ? undefined : this.peer;
    let room = true;
    for (let at = 0; peer && at < chunk.length; at += READ_BYTES) room = peer.push(chunk.subarray(at, at + READ_BYTES));
    if (peer && !room) peer.#release = done;
    else done();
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
