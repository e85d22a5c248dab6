// The generated protobuf classes. Import them from here, so that 64-bit fields always decode as numbers.
import "./numbers.ts";

export { ctl as wire } from "./generated/messages.js";

/** The static side of a generated message class. */
export interface Codec<Message, Fields = Message> {
  encode(fields: Fields): { finish(): Uint8Array };
  decode(bytes: Uint8Array): Message;
}

/** The message in `bytes`, or undefined if they are malformed. */
export function tryDecode<Message>(codec: Pick<Codec<Message>, "decode">, bytes: Uint8Array): Message | undefined {
  try {
    return codec.decode(bytes);
  } catch {
    // Anyone with a credential can send any bytes; each caller decides how to refuse them.
    return undefined;
  }
}
