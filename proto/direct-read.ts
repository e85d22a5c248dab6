import type { Socket } from "node:net";

// The most that a TLS record holds.
const RECORD_BYTES = 16 * 1024;
const scratch = Buffer.allocUnsafeSlow(RECORD_BYTES);

/**
 * Hands `take` what arrives, in a buffer that is used again as soon as it returns.
 *
 * A stream allocates and emits each TLS record, which is much of the cost of bulk data. Node's `onread` option avoids
 * that, but is ignored when TLS starts on an open socket, as NATS needs. So this sets what the option would have set.
 * Returns false if this Node is built otherwise: the stream's events then do the same job.
 */
export function readDirectly(socket: Socket, take: (piece: Buffer) => void): boolean {
  socket.on("data", take);
  const symbols = Object.getOwnPropertySymbols(socket);
  const [buffer, callback] = ["kBuffer", "kBufferCb"].map((name) =>
    symbols.find((symbol) => symbol.description === name && Reflect.get(socket, symbol) === null),
  );
  const handle: { useUserBuffer?: unknown } | null | undefined = Reflect.get(socket, "_handle");
  // What the stream already holds must not be overtaken.
  if (!buffer || !callback || typeof handle?.useUserBuffer !== "function" || socket.readableLength > 0) return false;
  Reflect.set(socket, buffer, scratch);
  Reflect.set(socket, callback, (length: number) => {
    take(length === RECORD_BYTES ? scratch : scratch.subarray(0, length));
  });
  handle.useUserBuffer(scratch);
  return true;
}
