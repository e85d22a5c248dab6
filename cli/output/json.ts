import { StringDecoder } from "node:string_decoder";
import type { NodeResult } from "../../client/events.ts";
import { codeOf } from "../../proto/errors.ts";
import type { Display, OutputEvent } from "./display.ts";
import { toJson } from "./printable.ts";
import { Capture, Store } from "./store.ts";
import type { StreamName, Writer } from "./writer.ts";

async function isUtf8(pieces: AsyncIterable<Buffer>): Promise<boolean> {
  const decoder = new TextDecoder("utf-8", { fatal: true });
  try {
    for await (const piece of pieces) decoder.decode(piece, { stream: true });
    decoder.decode();
    return true;
  } catch (error) {
    if (codeOf(error) === "ERR_ENCODING_INVALID_ENCODED_DATA") return false;
    throw error;
  }
}

/** One object per node, as it ends. It is written in pieces, because output can be longer than any string. */
export class JsonDisplay implements Display {
  readonly #writer: Writer;
  readonly #store = new Store();
  readonly #captures = { stdout: new Map<number, Capture>(), stderr: new Map<number, Capture>() };

  constructor(writer: Writer) {
    this.#writer = writer;
  }

  output({ rank, stream, data }: OutputEvent): Promise<void> {
    const capture = this.#captures[stream].get(rank) ?? new Capture(this.#store);
    this.#captures[stream].set(rank, capture);
    return capture.append(data);
  }

  async ended({ node, rank, status, exitCode, signal, transport, durationMs, error }: NodeResult): Promise<void> {
    await this.#write(toJson({ node, status, exitCode, signal }).slice(0, -1));
    await this.#writeField("stdout", rank);
    await this.#writeField("stderr", rank);
    await this.#write(`,${toJson({ transport, durationMs, error }).slice(1)}\n`);
  }

  close(): Promise<void> {
    return this.#store.close();
  }

  async #writeField(stream: StreamName, rank: number): Promise<void> {
    const last = this.#captures[stream].get(rank)?.peek();
    this.#captures[stream].delete(rank);
    const isText = !last || (await isUtf8(this.#store.read(last)));
    await this.#write(`,"${stream}${isText ? "" : "Base64"}":"`);
    // Unlike TextDecoder, this keeps a leading byte-order mark.
    const decoder = new StringDecoder("utf8");
    for await (const bytes of this.#store.read(last)) {
      if (this.#writer.closed) return;
      await this.#write(isText ? toJson(decoder.write(bytes)).slice(1, -1) : bytes.toString("base64"));
    }
    await this.#write('"');
  }

  #write(text: string): Promise<void> {
    return this.#writer.write("stdout", text);
  }
}
