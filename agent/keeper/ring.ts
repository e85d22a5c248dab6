// A log file: a header, one bit for each byte of output (set for standard error), and the bytes, both as rings.
// The bits are a hole in the file until something is written to standard error.
import { closeSync, fstatSync, openSync, readSync, rmSync, statSync } from "node:fs";
import { codeOf } from "../../proto/errors.ts";
import { writeAll } from "./journal.ts";

export interface Piece {
  fd: 1 | 2;
  offset: number;
  data: Uint8Array;
}

export const LONGEST_PIECE: number = 64 * 1024;
const FORMAT = 1;
const HEADER_BYTES = 24;

/** The file is shorter than its header says, or gone. */
class CutShortError extends Error {}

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

  /** Takes up what an earlier keeper wrote. Returns how far the output went, which may be further than the file goes. */
  load(): number {
    const held = this.heldBytes();
    if (held < 0) return 0;
    const header = this.bytesAt(0, HEADER_BYTES);
    const [format, start = 0, end = 0] = [0, 8, 16].map((at) => header.readDoubleLE(at));
    const isRange = [start, end].every(Number.isSafeInteger) && start >= 0 && start <= end;
    if (format === FORMAT && isRange && end - start <= this.capacity) [this.start, this.end] = [start, end];
    // Without a header, the order of the bytes is known only until the ring is full.
    else if (held < this.capacity) [this.start, this.end] = [Math.max(held - this.limit, 0), held];
    const promised = this.end;
    this.fitTo(held);
    return promised;
  }

  /** After a power cut, a file may have its length but not its last blocks. */
  trimZeros(): void {
    for (let size = 1; this.end > this.start; size = LONGEST_PIECE) {
      const until = ((this.end - 1) % this.capacity) + 1;
      const length = Math.min(size, until, this.end - this.start);
      const kept = this.bytesAt(this.dataAt + until - length, length).findLastIndex((byte) => byte !== 0) + 1;
      this.end -= length - kept;
      if (kept > 0) return;
    }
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

  /**
   * The pieces from `offset` on, which must be in the file, up to LONGEST_PIECE in all. None if the file turns out to
   * have lost them: `start` and `end` then say what is left.
   */
  read(offset: number, until: number): Piece[] {
    try {
      return this.piecesAt(offset, until);
    } catch (error) {
      if (!(error instanceof CutShortError) && codeOf(error) !== "ENOENT") throw error;
      const { start, end } = this;
      this.fitTo(this.heldBytes());
      if (this.start === start && this.end === end) throw error;
      return [];
    }
  }

  close(): void {
    const { writer } = this;
    this.writer = undefined;
    if (writer !== undefined) closeSync(writer);
  }

  remove(): void {
    this.start = this.end;
    rmSync(this.file, { force: true });
  }

  /** How many bytes of output the file is long enough for. Below 0 if it ends before the first. */
  private heldBytes(): number {
    const stats = this.writer === undefined ? statSync(this.file, { throwIfNoEntry: false }) : fstatSync(this.writer);
    return (stats?.size ?? 0) - this.dataAt;
  }

  private fitTo(held: number): void {
    if (held >= this.capacity) return;
    // Of a ring that has wrapped, what is left may lie in the later lap.
    const lap = this.start - (this.start % this.capacity);
    const keptLap = this.start - lap < held ? lap : lap + this.capacity;
    this.end = Math.min(this.end, keptLap + Math.max(held, 0));
    this.start = Math.min(Math.max(this.start, keptLap), this.end);
  }

  private piecesAt(offset: number, until: number): Piece[] {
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

  private bytesAt(position: number, length: number): Buffer {
    const bytes = Buffer.alloc(length);
    const fd = this.writer ?? openSync(this.file, "r");
    try {
      const isShort = readSync(fd, bytes, 0, length, position) < length;
      if (isShort && position >= this.dataAt) throw new CutShortError(`${this.file} has been cut short`);
      return bytes;
    } finally {
      if (fd !== this.writer) closeSync(fd);
    }
  }
}
