// The journal is a header, then entries of length, checksum and record, then zeros. The last entry of an id counts.
// A tail that was zeroed or cut off would look like room to grow, so a second file says how far the starts reach.
import crypto from "node:crypto";
import { existsSync, readFileSync } from "node:fs";
import { dirname } from "node:path";
import { CtlError } from "../../proto/errors.ts";
import { wire } from "../../proto/messages.ts";
import { quoteIfNeeded } from "../../proto/quoting.ts";

export const HEADER: Buffer = Buffer.from("ctl keeper journal 1\n");

function checksum(body: Uint8Array): number {
  // `hash`, from Node 20.12, leaves no object for the garbage collector to finalise.
  const digest = crypto.hash
    ? crypto.hash("sha256", body, "buffer")
    : crypto.createHash("sha256").update(body).digest();
  return digest.readUInt32LE();
}

export function encodeEntry(record: wire.KeeperRecord): Buffer {
  const body = wire.KeeperRecord.encode(record).finish();
  const entry = Buffer.allocUnsafe(8 + body.length);
  entry.writeUInt32LE(body.length);
  entry.writeUInt32LE(checksum(body), 4);
  entry.set(body, 8);
  return entry;
}

export const lengthFileOf = (journal: string): string => `${journal}.length`;

export function encodeLength(length: number): Buffer {
  return Buffer.from(`1 ${String(length).padStart(16)}\n`);
}

/** 0 beside the journal of a keeper before version 3. */
function readLength(journal: string): number {
  const file = lengthFileOf(journal);
  const text = existsSync(file) ? readFileSync(file, "latin1") : "";
  return text === "" ? 0 : Number(/^1 +(\d+)\n$/.exec(text)?.[1] ?? Number.POSITIVE_INFINITY);
}

export function formatOf(bytes: Buffer): "known" | "newer" | "damaged" {
  if (bytes.subarray(0, HEADER.length).equals(HEADER)) return "known";
  return /^ctl keeper journal [1-9]\d*\n/.test(bytes.toString("latin1", 0, 2 * HEADER.length)) ? "newer" : "damaged";
}

export interface JournalContents {
  format: ReturnType<typeof formatOf>;
  records: Map<string, wire.KeeperRecord>;
  /** Where the next entry goes, and 0 if there is no journal. */
  end: number;
  /** If not, an id that is missing may have started. */
  isWhole: boolean;
}

/** Every entry that is intact, whatever the header says. */
export function salvageJournal(file: string): JournalContents {
  const records = new Map<string, wire.KeeperRecord>();
  const promised = readLength(file);
  if (!existsSync(file)) return { format: "known", records, end: 0, isWhole: promised === 0 };
  const bytes = readFileSync(file);
  let end = HEADER.length;
  let isWhole = true;
  for (let at = end; at + 8 <= bytes.length; ) {
    const length = bytes.readUInt32LE(at);
    const body = length > 0 && at + 8 + length <= bytes.length ? bytes.subarray(at + 8, at + 8 + length) : undefined;
    // A torn or damaged entry must not hide those after it, or their ids could start again.
    if (body?.[0] !== 0x0a || checksum(body) !== bytes.readUInt32LE(at + 4)) {
      isWhole &&= length === 0;
      at++;
      continue;
    }
    isWhole &&= at === end;
    const record = wire.KeeperRecord.decode(body);
    if (record.state === wire.KeeperRecord.State.FORGOTTEN) records.delete(record.id);
    else records.set(record.id, record);
    at += 8 + length;
    end = at;
  }
  return { format: formatOf(bytes), records, end, isWhole: isWhole && end >= promised };
}

export function readJournal(file: string): JournalContents {
  const contents = salvageJournal(file);
  if (contents.format === "known") return contents;
  if (contents.format === "newer") throw new CtlError(`${file} was written by a newer ctl: upgrade ctl on the node`);
  const repair = `ctl keeper --repair --state-dir ${quoteIfNeeded(dirname(file))}`;
  throw new CtlError(`the journal ${file} is damaged: run \`${repair}\` on the node`);
}
