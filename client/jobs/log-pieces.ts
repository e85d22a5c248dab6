import { CtlError } from "../../proto/errors.ts";
import { tryDecode, wire } from "../../proto/messages.ts";

const LENGTH_BYTES = 4;
// An agent sends at most 64 KiB of output in one.
const LONGEST_PIECE = 1 << 20;

/** Cuts what a node sends of a job's log into its pieces. */
export class LogPieces {
  #rest: Buffer = Buffer.alloc(0);

  /** The pieces that these bytes complete. */
  *push(bytes: Uint8Array): Iterable<wire.LogPiece> {
    this.#rest = Buffer.concat([this.#rest, bytes]);
    while (this.#rest.length >= LENGTH_BYTES) {
      const end = LENGTH_BYTES + this.#rest.readUInt32LE();
      if (end > this.#rest.length && end <= LONGEST_PIECE) return;
      const piece = end <= LONGEST_PIECE && tryDecode(wire.LogPiece, this.#rest.subarray(LENGTH_BYTES, end));
      if (!piece) throw new CtlError("the node sent a log that this ctl cannot read: check that their versions match");
      this.#rest = this.#rest.subarray(end);
      yield piece;
    }
  }
}
