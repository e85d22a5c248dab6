// Messages on a Unix socket, each after its length.
import type { Socket } from "node:net";
import { type Codec, tryDecode } from "../../proto/messages.ts";

/** Goes up when an action or a promise is added. */
export const PROTOCOL = 3;
const LONGEST_FRAME = 256 * 1024 * 1024;

export function frame(body: Uint8Array): Buffer {
  const bytes = Buffer.allocUnsafe(4 + body.length);
  bytes.writeUInt32LE(body.length);
  bytes.set(body, 4);
  return bytes;
}

/** Once `take` returns false, the remaining bytes are left in the socket, until the result is called. */
export function readFrames<Message>(
  socket: Socket,
  codec: Pick<Codec<Message>, "decode">,
  take: (message: Message) => boolean,
): () => void {
  let length: number | undefined;
  const read = (): void => {
    while (!socket.destroyed) {
      const bytes: Buffer | null = socket.read(length ?? 4);
      if (!bytes || bytes.length < (length ?? 4)) return;
      if (length === undefined) {
        length = bytes.readUInt32LE();
        if (length === 0 || length > LONGEST_FRAME) socket.destroy();
        continue;
      }
      length = undefined;
      const message = tryDecode(codec, bytes);
      if (!message) socket.destroy();
      else if (!take(message)) return void socket.off("readable", read);
    }
  };
  const listen = (): void => {
    socket.off("readable", read).on("readable", read);
    read();
  };
  listen();
  return listen;
}
