// Prepares nats-server's store for a start, so that a half-written last message is dropped, and no longer counted.
// Otherwise readers see a gap where the log ends, and no controller can start from it.
import { createHash } from "node:crypto";
import { existsSync, readdirSync, readFileSync, rmSync, truncateSync } from "node:fs";
import { basename, dirname, join } from "node:path";
import { syncPath } from "../proto/durable.ts";
import { highwayHash } from "./highway-hash.ts";

// A record is its length (4 bytes), number (8), time (8), the subject's length (2), the subject, the headers' length (4)
// if it has any, the headers and body, and a checksum (8). Numbers are little-endian.
const HEAD_BYTES = 22;
const CHECKSUM_BYTES = 8;
const HAS_HEADERS = 2 ** 31;

/** Where the last record of whole length lies. The server itself copes with one that is cut short. */
function lastRecord(block: Buffer): { start: number; record: Buffer } | undefined {
  let last: { start: number; record: Buffer } | undefined;
  for (let start = 0; start + HEAD_BYTES <= block.length; ) {
    const length = block.readUInt32LE(start) % HAS_HEADERS;
    if (length < HEAD_BYTES + CHECKSUM_BYTES || start + length > block.length) break;
    last = { start, record: block.subarray(start, start + length) };
    start += length;
  }
  return last;
}

/** `key` is the stream's name and the block's number, as in `CTL_LOG-1`. */
function isIntact(record: Buffer, key: string): boolean {
  const subjectEnd = HEAD_BYTES + record.readUInt16LE(20);
  const bodyStart = subjectEnd + (record.readUInt32LE() >= HAS_HEADERS ? 4 : 0);
  const covered = [record.subarray(4, 20), record.subarray(HEAD_BYTES, subjectEnd), record.subarray(bodyStart, -8)];
  const checksum = highwayHash(createHash("sha256").update(key).digest(), Buffer.concat(covered));
  return checksum === record.readBigUInt64LE(record.length - CHECKSUM_BYTES);
}

/** The two newest blocks of each stream: the server may have begun the last just before the power failed. */
function newestBlocks(store: string): string[] {
  const paths = existsSync(store) ? readdirSync(store, { recursive: true, encoding: "utf8" }) : [];
  const blocks = paths.filter((path) => /\/msgs\/\d+\.blk$/.test(path));
  const numberOf = (path: string): number => Number.parseInt(basename(path), 10);
  const isNew = (path: string): boolean =>
    !blocks.some((other) => dirname(other) === dirname(path) && numberOf(other) > numberOf(path) + 1);
  return blocks.filter(isNew).map((path) => join(store, path));
}

/** The folder with the log's blocks, if the store has one. */
export function logFolder(store: string): string | undefined {
  const root = join(store, "jetstream");
  const accounts = existsSync(root) ? readdirSync(root) : [];
  return accounts.map((account) => join(root, account, "streams/CTL_LOG/msgs")).find((folder) => existsSync(folder));
}

/** From 2.10, the server believes this summary of the blocks over the blocks. Without it, it reads and checks them. */
export function dropIndex(store: string): void {
  const folder = logFolder(store);
  if (folder) rmSync(join(folder, "index.db"), { force: true });
}

/**
 * nats-server 2.9 drops such a message but goes on counting it, and stores the next under a number that does not match
 * its place in the file.
 */
export function mendBlocks(store: string, report: (line: string) => void): void {
  for (const file of newestBlocks(store)) {
    const stream = dirname(dirname(file));
    // An encrypted store cannot be read here.
    if (existsSync(join(stream, "meta.key"))) continue;
    const last = lastRecord(readFileSync(file));
    if (!last || isIntact(last.record, `${basename(stream)}-${basename(file, ".blk")}`)) continue;
    truncateSync(file, last.start);
    syncPath(file);
    report(`the last message in ${file} was half written, as after a power cut, and is dropped`);
  }
}
