import { createReadStream } from "node:fs";
import { basename } from "node:path";
import { codeOf, messageOf, UsageError } from "../../proto/errors.ts";

export interface Script {
  name: string;
  bytes: Uint8Array;
}

// A script is held in memory here, and in a temporary file on each node.
const MAX_MIB = 16;
const CAUSES: Record<string, string> = {
  ENOENT: "there is no such file on this machine",
  EISDIR: "it is a folder",
  EACCES: "you may not read it",
};

/** Control characters that no editor saves. */
const isBinary = (bytes: Buffer): boolean => bytes.some((byte) => byte < 7 || (byte > 13 && byte < 26));

function fromUtf16(bytes: Buffer): Buffer | undefined {
  const [first, second] = bytes;
  const little = (first === 0xff && second === 0xfe) || (first !== 0 && second === 0);
  const big = (first === 0xfe && second === 0xff) || (first === 0 && second !== 0);
  if (!(little || big) || bytes.length % 2 !== 0) return undefined;
  return Buffer.from((little ? bytes : Buffer.from(bytes).swap16()).toString("utf16le"));
}

/** Undoes what an editor did to text. A first line that ends in a bare LF shows that any later CR is meant. */
function cleaned(bytes: Buffer): Buffer {
  const utf8 = fromUtf16(bytes) ?? bytes;
  if (isBinary(utf8)) return bytes;
  // Latin-1 maps bytes to characters one to one, so text in any encoding survives.
  const text = utf8.toString("latin1").replace(/^\xef\xbb\xbf/, "");
  return Buffer.from(text[text.indexOf("\n") - 1] === "\r" ? text.replaceAll("\r\n", "\n") : text, "latin1");
}

/** Reads a local script or program, which may be a pipe. */
export async function readScript(path: string): Promise<Script> {
  const refusal = (cause: string): UsageError => new UsageError(`cannot run the script ${path}: ${cause}`);
  const limit = MAX_MIB * 1024 * 1024;
  const pieces: Buffer[] = [];
  try {
    for await (const piece of createReadStream(path, { end: limit })) pieces.push(piece);
  } catch (error) {
    throw refusal(CAUSES[codeOf(error) ?? ""] ?? messageOf(error));
  }
  const saved = Buffer.concat(pieces);
  if (saved.length > limit) throw refusal(`it is larger than ${MAX_MIB} MiB; copy it with ctl push, and then run it`);
  const bytes = cleaned(saved);
  if (bytes.length === 0) throw refusal("it is empty");
  return { name: basename(path), bytes };
}
