// The backup file: a line `ctl-backup FORMAT LENGTH SHA256`, then a body of parts, each after its 32-bit length.
// The first part is JSON, with the files. The others are the batches of the stored state.
import { createHash } from "node:crypto";
import { closeSync, existsSync, openSync, readFileSync, readSync, statSync } from "node:fs";
import { CtlError, messageOf, UsageError } from "../../proto/errors.ts";
import { isRecord } from "../../proto/stored.ts";
import type { Files } from "../files.ts";
import { replaceFiles } from "../renew/replace.ts";

export interface Archive {
  takenAt: number;
  files: Files;
  batches: Uint8Array[];
}

const MAGIC = "ctl-backup ";
const FORMAT = 1;
const HEAD_BYTES = 128;
const LENGTH_BYTES = 4;
/** All that a backup may hold. No name that passes can lead out of the folder. */
export const FILE_NAME = /^((broker|controller|root-keys)\/\w[\w.-]*|cluster\.json|ca\.pem|credential)$/;

const digestOf = (body: Uint8Array): string => createHash("sha256").update(body).digest("hex");

function headOf(file: string): string {
  try {
    if (!statSync(file).isFile()) throw new Error("it is not a regular file");
    const descriptor = openSync(file, "r");
    const head = Buffer.alloc(HEAD_BYTES);
    const length = readSync(descriptor, head);
    closeSync(descriptor);
    return head.toString("latin1", 0, length);
  } catch (error) {
    throw new UsageError(`cannot use ${file}: ${messageOf(error)}`);
  }
}

/** Replaces an earlier backup or an empty file, and nothing else. Returns the size. */
export function writeArchive(file: string, { takenAt, files, batches }: Archive): number {
  const earlier = existsSync(file) ? headOf(file) : "";
  if (earlier && !earlier.startsWith(MAGIC)) throw new UsageError(`${file} exists and is no backup: name another file`);
  const body = Buffer.concat(
    [Buffer.from(JSON.stringify({ takenAt, files })), ...batches].flatMap((part) => {
      const length = Buffer.alloc(LENGTH_BYTES);
      length.writeUInt32BE(part.length);
      return [length, part];
    }),
  );
  const bytes = Buffer.concat([Buffer.from(`${MAGIC}${FORMAT} ${body.length} ${digestOf(body)}\n`), body]);
  replaceFiles({ [file]: bytes }, 0o600);
  return bytes.length;
}

function parseBody(body: Buffer): Archive {
  const parts: Buffer[] = [];
  for (let at = 0; at < body.length; ) {
    const end = at + LENGTH_BYTES + body.readUInt32BE(at);
    if (end > body.length) throw new Error("a part is cut short");
    parts.push(body.subarray(at + LENGTH_BYTES, end));
    at = end;
  }
  const index: unknown = JSON.parse(String(parts[0]));
  if (!isRecord(index) || typeof index.takenAt !== "number" || !isRecord(index.files)) throw new Error("no index");
  const files: Files = {};
  for (const [name, text] of Object.entries(index.files)) {
    if (!FILE_NAME.test(name) || typeof text !== "string") throw new Error("a stray file");
    files[name] = text;
  }
  return { takenAt: index.takenAt, files, batches: parts.slice(1) };
}

export function readArchive(file: string): Archive {
  const head = headOf(file);
  if (!head.startsWith(MAGIC)) throw new UsageError(`${file} is not a file that \`ctl backup\` wrote`);
  const format = Number.parseInt(head.slice(MAGIC.length), 10);
  if (format > FORMAT) {
    throw new CtlError(`${file} has format ${format}, and this ctl reads up to format ${FORMAT}: upgrade ctl`);
  }
  const damaged = (how: string): CtlError =>
    new CtlError(`${file} is ${how}, so nothing was restored: use another copy`);
  const [line, length, digest] = /^ctl-backup 1 (\d+) ([\da-f]{64})\n/.exec(head) ?? [];
  if (!line) throw damaged("damaged in its first line");
  const body = readFileSync(file).subarray(line.length);
  if (body.length < Number(length)) throw damaged(`truncated (${Number(length) - body.length} bytes are missing)`);
  if (body.length > Number(length) || digestOf(body) !== digest) throw damaged("altered (its checksum is wrong)");
  try {
    return parseBody(body);
  } catch {
    // The parser's message quotes the text, which holds keys.
    throw damaged("malformed");
  }
}
