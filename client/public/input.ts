import { Readable } from "node:stream";
import { checkValue, DATA } from "./checks.ts";
import type { CommandOptions } from "./types/options.ts";

// The spool paces by pieces, so one huge piece would be sent at once.
const PIECE_BYTES = 256 * 1024;

async function* piecesOf(source: Iterable<unknown> | AsyncIterable<unknown>): AsyncGenerator<Uint8Array> {
  for await (const piece of source) {
    checkValue("a piece of input", piece, DATA);
    const bytes = piece instanceof Uint8Array ? piece : Buffer.from(String(piece));
    for (let at = 0; at < bytes.length; at += PIECE_BYTES) yield bytes.subarray(at, at + PIECE_BYTES);
  }
}

export interface Input {
  bytes: AsyncIterable<Uint8Array> | undefined;
  /** A generator cannot leave a stream while it waits for it, and an open stream would keep the program alive. */
  release(): void;
}

export function inputOf(input: CommandOptions["input"]): Input {
  if (input === undefined) return { bytes: undefined, release() {} };
  if (typeof input === "string" || input instanceof Uint8Array) return { bytes: piecesOf([input]), release() {} };
  if (!(input instanceof Readable)) return { bytes: piecesOf(input), release() {} };
  // A stream that fails before its first read would end the program. That read gets the error.
  input.on("error", () => {});
  return { bytes: piecesOf(input), release: () => void input.destroy() };
}
