// The journal is a header, then entries of length, checksum and record, then zeros. The last entry of an id counts.
import crypto from "node:crypto";
import { existsSync, readFileSync } from "node:fs";
import { CtlError } from "../../proto/errors.ts";
import { wire } from "../../proto/messages.ts";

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

/** `end` is where the next entry goes, and 0 if there is no journal. */
export function readJournal(file: string): { records: Map<string, wire.KeeperRecord>; end: number } {
  const records = new Map<string, wire.KeeperRecord>();
  if (!existsSync(file)) return { records, end: 0 };
  const bytes = readFileSync(file);
  if (!bytes.subarray(0, HEADER.length).equals(HEADER)) {
    throw new CtlError(`${file} is damaged, or written by a newer ctl: upgrade ctl, or move the file away`);
  }
  let end = HEADER.length;
  for (let at = end; at + 8 <= bytes.length; ) {
    const length = bytes.readUInt32LE(at);
    const body = length > 0 && at + 8 + length <= bytes.length ? bytes.subarray(at + 8, at + 8 + length) : undefined;
    // A torn or damaged entry must not hide those after it, or their ids could start again.
    if (body?.[0] !== 0x0a || checksum(body) !== bytes.readUInt32LE(at + 4)) {
      at++;
      continue;
    }
    const record = wire.KeeperRecord.decode(body);
    if (record.state === wire.KeeperRecord.State.FORGOTTEN) records.delete(record.id);
    else records.set(record.id, record);
    at += 8 + length;
    end = at;
  }
  return { records, end };
}
