// Reads the small files of a CTL_HOME, however an editor saved them.
import { readFileSync } from "node:fs";
import { CtlError, codeOf, messageOf } from "./errors.ts";

/** The version of every JSON file in a CTL_HOME. */
export const FORMAT = 1;

export function isRecord(value: unknown): value is Record<string, unknown> {
  return typeof value === "object" && value !== null && !Array.isArray(value);
}

export function damaged(file: string, fault: string): CtlError {
  return new CtlError(`${file} is damaged (${fault}): put back a good copy`);
}

export function readText(file: string): string {
  let bytes: Buffer;
  try {
    bytes = readFileSync(file);
  } catch (error) {
    if (codeOf(error) === "ENOENT") throw new CtlError(`${file} is missing: copy the whole folder, or check CTL_HOME`);
    if (codeOf(error) === "EACCES")
      throw new CtlError(`you may not read ${file}: set CTL_HOME to a folder of your own`);
    throw new CtlError(`cannot read ${file}: ${messageOf(error)}`);
  }
  const bigEndian = bytes[0] === 0xfe && bytes[1] === 0xff && bytes.length % 2 === 0;
  if (bigEndian) bytes.swap16();
  const text = bytes.toString(bytes[0] === 0xff && bytes[1] === 0xfe ? "utf16le" : "utf8");
  return text.replace(/^\uFEFF/, "").replaceAll("\r\n", "\n");
}

export function readRecord(file: string): Record<string, unknown> {
  const text = readText(file);
  let record: unknown;
  try {
    record = JSON.parse(text);
  } catch {
    // The parser's message quotes the text, which may hold a key.
    throw damaged(file, "it is not valid JSON");
  }
  if (!isRecord(record) || typeof record.format !== "number") throw damaged(file, 'it has no "format" number');
  if (record.format > FORMAT) {
    throw new CtlError(`${file} has format ${record.format}, and this ctl reads up to format ${FORMAT}: upgrade ctl`);
  }
  return record;
}

export function formatRecord(fields: object): string {
  return `${JSON.stringify({ format: FORMAT, ...fields }, null, 2)}\n`;
}
