// Text here is in Latin-1, which maps each byte to one character and back.
import { isUtf8 } from "node:buffer";
import { type GroupResolver, NodeSet, NodeSetError, needsGroups } from "../../nodeset/index.ts";
import { CtlError } from "../../proto/errors.ts";
import { MAX_LINE_BYTES } from "../output/display.ts";
import type { When } from "../output/options.ts";
import { printable } from "../output/printable.ts";

const UTF16_MARKS: Record<string, string> = { fffe: "utf-16le", feff: "utf-16be" };
const QUOTED_LENGTH = 200;

/** The lines that each piece of input completes, without their endings. UTF-16 with a mark is read as UTF-8. */
export async function* linesOf(input: AsyncIterable<Buffer>): AsyncGenerator<string[]> {
  let decode: ((bytes: Buffer) => Buffer) | undefined;
  let unfinished = "";
  const trimmed = (line: string): string => {
    let end = line.length;
    while (line[end - 1] === "\r") end--;
    return line.slice(line.startsWith("\xef\xbb\xbf") ? 3 : 0, end);
  };
  for await (const bytes of input) {
    if (!decode) {
      const encoding = UTF16_MARKS[bytes.toString("hex", 0, 2)];
      const decoder = encoding ? new TextDecoder(encoding) : undefined;
      decode = (piece) => (decoder ? Buffer.from(decoder.decode(piece, { stream: true })) : piece);
    }
    const lines = decode(bytes).toString("latin1").split("\n");
    lines[0] = unfinished + lines[0];
    unfinished = lines.pop() ?? "";
    if (unfinished.length > MAX_LINE_BYTES)
      throw new CtlError("a line of the input is longer than the limit of 64 MiB");
    yield lines.map(trimmed);
  }
  if (unfinished) yield [trimmed(unfinished)];
}

export function badLine(number: number, line: string, problem: string): CtlError {
  const text = Buffer.from(line.slice(0, QUOTED_LENGTH), "latin1").toString();
  return new CtlError(`line ${number} of the input ${problem}: "${printable(text)}"`);
}

/** Turns what stands before the separator into nodes. With `auto`, one key that is no node set makes all plain text. */
export class Keys {
  readonly known = new Map<string, readonly string[]>();
  areNodes: boolean;

  constructor(
    private readonly when: When,
    private readonly loadGroups: () => Promise<GroupResolver>,
  ) {
    this.areNodes = when !== "never";
  }

  /** Undefined if the key is empty or is not UTF-8. */
  async learn(raw: string): Promise<readonly string[] | undefined> {
    const bytes = Buffer.from(raw, "latin1");
    const key = bytes.toString().trim();
    if (!key || !isUtf8(bytes)) return undefined;
    const nodes = this.areNodes ? await this.#expand(key) : [key];
    this.known.set(raw, nodes);
    return nodes;
  }

  async #expand(key: string): Promise<string[]> {
    try {
      return [...NodeSet.parse(key, { groups: needsGroups(key) ? await this.loadGroups() : undefined })];
    } catch (error) {
      if (!(error instanceof NodeSetError)) throw error;
      if (this.when === "always") throw new CtlError(error.message);
      this.areNodes = false;
      this.known.clear();
      return [key];
    }
  }
}
