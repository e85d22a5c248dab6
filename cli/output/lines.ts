import { fstatSync } from "node:fs";
import type { NodeResult } from "../../client/events.ts";
import { Bytes } from "./bytes.ts";
import { type Display, NEWLINE, type OutputEvent } from "./display.ts";
import { labelLines } from "./label.ts";
import type { Style } from "./style.ts";
import type { StreamName, Writer } from "./writer.ts";

// Unfinished lines are held back up to this total. Past it, a long one is shown as far as it has come.
const HELD_BYTES = 16 * 1024 * 1024;
const LONG_LINE_BYTES = 16 * 1024;

/** One stream of one node. */
interface Source {
  stream: StreamName;
  label: Buffer;
  unfinished: Bytes;
}

/** A file, pipe or terminal, and whose line is unfinished on it. */
interface Destination {
  open?: Source | undefined;
}

function streamsAreJoined(): boolean {
  const [out, err] = [fstatSync(1), fstatSync(2)];
  return out.dev === err.dev && out.ino === err.ino;
}

/** `node: line`, as the lines come. */
export class LinesDisplay implements Display {
  readonly #writer: Writer;
  readonly #style: Style;
  readonly #sources = new Map<number, Record<StreamName, Source>>();
  readonly #destinations: Record<StreamName, Destination>;
  #heldBytes = 0;

  constructor(writer: Writer, style: Style) {
    this.#style = style;
    this.#writer = writer;
    const stdout = {};
    this.#destinations = { stdout, stderr: streamsAreJoined() ? stdout : {} };
  }

  async output(event: OutputEvent): Promise<void> {
    const source = this.#sourceOf(event);
    const data = Buffer.from(event.data.buffer, event.data.byteOffset, event.data.length);
    const end = data.lastIndexOf(NEWLINE) + 1;
    if (end > 0) {
      const first = this.#isUnderWay(source) ? data.indexOf(NEWLINE) + 1 : 0;
      if (first > 0) await this.#endLine(source, data.subarray(0, first));
      if (end > first) {
        await this.#breakOpenLine(source.stream);
        await this.#writer.write(source.stream, labelLines(source.label, data.subarray(first, end)));
      }
    }
    if (end === data.length) return;
    if (this.#destinations[source.stream].open === source) return this.#writer.write(source.stream, data);
    source.unfinished.append(data.subarray(end));
    this.#heldBytes += data.length - end;
    if (this.#heldBytes > HELD_BYTES && source.unfinished.length > LONG_LINE_BYTES) await this.#openLine(source);
  }

  async ended({ rank }: NodeResult): Promise<void> {
    for (const source of Object.values(this.#sources.get(rank) ?? {})) {
      if (this.#isUnderWay(source)) await this.#endLine(source, "\n");
    }
    this.#sources.delete(rank);
  }

  #sourceOf({ node, rank, stream }: OutputEvent): Source {
    let sources = this.#sources.get(rank);
    if (!sources) {
      sources = {
        stdout: { stream: "stdout", label: this.#style.label(node), unfinished: new Bytes() },
        stderr: { stream: "stderr", label: this.#style.label(node, "stderr"), unfinished: new Bytes() },
      };
      this.#sources.set(rank, sources);
    }
    return sources[stream];
  }

  #isUnderWay(source: Source): boolean {
    return source.unfinished.length > 0 || this.#destinations[source.stream].open === source;
  }

  async #openLine(source: Source): Promise<void> {
    const destination = this.#destinations[source.stream];
    if (destination.open === source) return;
    await this.#breakOpenLine(source.stream);
    destination.open = source;
    this.#heldBytes -= source.unfinished.length;
    await this.#writer.write(source.stream, source.label);
    await this.#writer.write(source.stream, source.unfinished.take());
  }

  async #endLine(source: Source, ending: Buffer | string): Promise<void> {
    await this.#openLine(source);
    this.#destinations[source.stream].open = undefined;
    await this.#writer.write(source.stream, ending);
  }

  /** Another line needs the place. The rest of the broken one follows later, under its label. */
  async #breakOpenLine(stream: StreamName): Promise<void> {
    const { open } = this.#destinations[stream];
    if (open) await this.#endLine(open, "\n");
  }
}
