import { LONGEST_PIECE, type Piece, Ring } from "./ring.ts";

// On a full disk this much is kept in memory, so that viewers still see what happens.
const SPARE_BYTES = 256 * 1024;
const SPARE_PIECES = 4096;

/** The newest output of one process. It has no file until there is some. */
export class OutputLog {
  end = 0;
  /** Zeros at the end of the file would be damage, and not output. */
  trimsZeros = false;
  private readonly ring: Ring;
  private readonly unwritten: Piece[] = [];

  constructor(file: string, limit: number) {
    this.ring = new Ring(file, limit);
  }

  get start(): number {
    return this.nextKept(0);
  }

  /** Takes up the log of an earlier keeper, which had at least `end` bytes. */
  load(end: number, trimsZeros = false): void {
    this.end = end;
    this.trimsZeros = trimsZeros;
    try {
      this.end = Math.max(end, this.ring.load());
      if (trimsZeros) this.ring.trimZeros();
    } catch {
      // One log that cannot be read must not keep the keeper from starting. Its readers meet the error, or a gap.
    }
  }

  /** Never throws. */
  append(fd: 1 | 2, data: Uint8Array): void {
    for (let at = 0; at < data.length; at += LONGEST_PIECE) {
      this.unwritten.push({ fd, offset: this.end + at, data: data.subarray(at, at + LONGEST_PIECE) });
    }
    this.end += data.length;
    if (data.length > 0) this.trimsZeros = data.at(-1) !== 0;
    this.flush();
  }

  /** The first offset from `offset` on that can be read, or else the end. */
  nextKept(offset: number): number {
    const { start, end } = this.ring;
    if (offset < end && start < end) return Math.max(offset, start);
    return Math.max(offset, this.unwritten[0]?.offset ?? this.end);
  }

  /** Some of the output from `offset`, which must be kept, and not past `until`. None if it has just proved lost. */
  read(offset: number, until: number): Piece[] {
    if (offset < this.ring.end) return this.ring.read(offset, until);
    return this.unwritten
      .map(({ fd, data, offset: at }) => {
        const from = Math.max(offset - at, 0);
        return { fd, offset: at + from, data: data.subarray(from, Math.max(until - at, 0)) };
      })
      .filter(({ data }) => data.length > 0);
  }

  /** The newest output, both kinds as they came. */
  tail(bytes: number): Buffer {
    const chunks: Uint8Array[] = [];
    for (let at = this.nextKept(Math.max(this.end - bytes, 0)); at < this.end; at = this.nextKept(at)) {
      for (const { data } of this.read(at, this.end)) {
        chunks.push(data);
        at += data.length;
      }
    }
    return Buffer.concat(chunks);
  }

  /** Never throws. */
  close(): void {
    this.flush();
    try {
      this.ring.close();
    } catch {
      // A write has failed late, and the descriptor is closed all the same.
    }
  }

  /** Never throws. */
  remove(): void {
    this.unwritten.length = 0;
    try {
      if (this.end > 0) this.ring.remove();
    } catch {
      // The next keeper deletes the files that have no record.
    }
  }

  private flush(): void {
    const { unwritten } = this;
    try {
      for (let piece = unwritten[0]; piece; piece = unwritten[0]) {
        this.ring.append(piece);
        unwritten.shift();
      }
    } catch {
      // The disk is full, and the process must go on. Readers are told of the gap.
      while (unwritten.length > SPARE_PIECES || this.end - (unwritten[0]?.offset ?? this.end) > SPARE_BYTES) {
        unwritten.shift();
      }
    }
  }
}
