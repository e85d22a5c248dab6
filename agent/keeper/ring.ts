// A log file: a header, one bit for each byte of output (set for standard error), and the bytes, both as rings.
// The bits are a hole in the file until something is written to standard error.
import { closeSync, existsSync, openSync, readSync, rmSync } from "node:fs";
import { writeAll } from "./journal.ts";

export interface Piece {
  fd: 1 | 2;
  offset: number;
  data: Uint8Array;
}

export const LONGEST_PIECE: number = 64 * 1024;
const FORMAT = 1;
const HEADER_BYTES = 24;

export class Ring {
  /** The offsets of the output that the file holds. */
  start = 0;
  end = 0;
  private readonly file: string;
  private readonly limit: number;
  private readonly capacity: number;
  private readonly dataAt: number;
  private writer: number | undefined;
  private hasBits = false;
  private lastBits = 0;

  constructor(file: string, limit: number) {
    this.file = file;
    this.limit = limit;
    // With this slack, a write that is cut short spoils nothing that the header promises.
    this.capacity = Math.ceil(limit / 8) * 8 + LONGEST_PIECE + 8;
    this.dataAt = HEADER_BYTES + this.capacity / 8;
  }

  /** Takes up what an earlier keeper wrote. */
  load(): void {
    const header = existsSync(this.file) ? this.bytesAt(0, HEADER_BYTES) : undefined;
    if (header?.readDoubleLE(0) !== FORMAT) return;
    this.start = header.readDoubleLE(8);
    this.end = header.readDoubleLE(16);
  }

  /** A piece that does not begin at `end` replaces all before it. */
  append({ fd, offset, data }: Piece): void {
    this.writer ??= openSync(this.file, "w+", 0o600);
    if (offset + data.length - this.start > this.capacity - 8) this.start = this.end;
    this.hasBits ||= fd === 2;
    let lastBits = 0;
    for (let done = 0; done < data.length; ) {
      const at = (offset + done) % this.capacity;
      const length = Math.min(data.length - done, this.capacity - at);
      writeAll(this.writer, data.subarray(done, done + length), this.dataAt + at);
      if (this.hasBits) {
        const bits = Buffer.alloc(Math.ceil(((at % 8) + length) / 8), fd === 2 ? 0xff : 0);
        const earlier = (1 << (at % 8)) - 1;
        bits[0] = (this.lastBits & earlier) | (bits.readUInt8(0) & ~earlier);
        writeAll(this.writer, bits, HEADER_BYTES + Math.floor(at / 8));
        lastBits = bits.readUInt8(bits.length - 1);
      }
      done += length;
    }
    const end = offset + data.length;
    const start = Math.max(offset === this.end ? this.start : offset, end - this.limit);
    const header = Buffer.allocUnsafe(HEADER_BYTES);
    for (const [index, value] of [FORMAT, start, end].entries()) header.writeDoubleLE(value, 8 * index);
    writeAll(this.writer, header, 0);
    this.start = start;
    this.end = end;
    this.lastBits = lastBits;
  }

  /** The pieces from `offset` on, which must be in the file, up to LONGEST_PIECE in all. */
  read(offset: number, until: number): Piece[] {
    const at = offset % this.capacity;
    const length = Math.min(Math.min(this.end, until) - offset, this.capacity - at, LONGEST_PIECE);
    const data = this.bytesAt(this.dataAt + at, length);
    const skew = at % 8;
    const bits = this.bytesAt(HEADER_BYTES + Math.floor(at / 8), Math.ceil((skew + length) / 8));
    if (bits.equals(Buffer.alloc(bits.length))) return [{ fd: 1, offset, data }];
    const fdOf = (index: number): 1 | 2 => (((bits[(skew + index) >> 3] ?? 0) >> ((skew + index) & 7)) & 1 ? 2 : 1);
    const pieces: Piece[] = [];
    for (let from = 0, to = 1; from < length; from = to++) {
      const fd = fdOf(from);
      while (to < length && fdOf(to) === fd) to++;
      pieces.push({ fd, offset: offset + from, data: data.subarray(from, to) });
    }
    return pieces;
  }

  close(): void {
    if (this.writer !== undefined) closeSync(this.writer);
    this.writer = undefined;
  }

  remove(): void {
    rmSync(this.file, { force: true });
    this.start = this.end;
  }

  private bytesAt(position: number, length: number): Buffer {
    const bytes = Buffer.alloc(length);
    const fd = this.writer ?? openSync(this.file, "r");
    try {
      const isShort = readSync(fd, bytes, 0, length, position) < length;
      if (isShort && position >= this.dataAt) throw new Error(`${this.file} has been cut short`);
      return bytes;
    } finally {
      if (fd !== this.writer) closeSync(fd);
    }
  }
}
