import { createHash } from "node:crypto";

/** GNU `cksum` costs a fifteenth of `sha256sum`, so it guards data in transit. Some busybox builds lack it. */
export type SumTool = "cksum" | "sha256sum";

export interface Checksum {
  update(data: Uint8Array): void;
  /** As the tool prints it, without the file's name. */
  digest(): string;
}

// Eight tables of 256, for eight bytes a step. zlib's CRC-32 has the other bit order.
const TABLE = new Int32Array(8 * 256);
const at = (index: number): number => TABLE[index] ?? 0;
const step = (crc: number, byte: number): number => (crc << 8) ^ at((crc >>> 24) ^ byte);
for (let byte = 0; byte < 256; byte++) {
  let crc = byte << 24;
  for (let bit = 0; bit < 8; bit++) crc = crc < 0 ? (crc << 1) ^ 0x04c11db7 : crc << 1;
  TABLE[byte] = crc;
}
for (let index = 256; index < TABLE.length; index++) TABLE[index] = step(at(index - 256), 0);

function fourBytes(word: number, table: number): number {
  const high = at(table + 768 + (word >>> 24)) ^ at(table + 512 + ((word >>> 16) & 255));
  return high ^ at(table + 256 + ((word >>> 8) & 255)) ^ at(table + (word & 255));
}

class PosixCrc implements Checksum {
  #crc = 0;
  #length = 0;

  update(data: Uint8Array): void {
    const view = new DataView(data.buffer, data.byteOffset, data.length);
    const { length } = data;
    let crc = this.#crc;
    let from = 0;
    for (; from + 8 <= length; from += 8) {
      crc = fourBytes(crc ^ view.getInt32(from), 1024) ^ fourBytes(view.getInt32(from + 4), 0);
    }
    for (; from < length; from++) crc = step(crc, view.getUint8(from));
    this.#crc = crc;
    this.#length += length;
  }

  digest(): string {
    let crc = this.#crc;
    for (let left = this.#length; left > 0; left = Math.floor(left / 256)) crc = step(crc, left % 256);
    return `${~crc >>> 0} ${this.#length}`;
  }
}

export function checksum(tool: SumTool): Checksum {
  if (tool === "cksum") return new PosixCrc();
  const hash = createHash("sha256");
  return { update: (data) => void hash.update(data), digest: () => hash.digest("hex") };
}

export async function sha256Of(pieces: AsyncIterable<Uint8Array>): Promise<string> {
  const sum = checksum("sha256sum");
  for await (const piece of pieces) sum.update(piece);
  return sum.digest();
}
