import { createReadStream, fstatSync, statSync } from "node:fs";
import { UsageError } from "../proto/errors.ts";

/** Standard input, unless it is a terminal or /dev/null. Nothing is read before the first node wants it. */
export async function redirectedInput(): Promise<AsyncIterable<Uint8Array> | undefined> {
  const stat = fstatSync(0);
  if (stat.isDirectory()) throw new UsageError("standard input is a folder");
  if (stat.isCharacterDevice()) {
    if (stat.rdev === statSync("/dev/null").rdev || (await import("node:tty")).isatty(0)) return undefined;
  }
  const waits = stat.isFIFO() || stat.isSocket();
  return (async function* read(): AsyncGenerator<Uint8Array> {
    yield* waits ? process.stdin : createReadStream("", { fd: 0, autoClose: false, highWaterMark: 256 * 1024 });
  })();
}
