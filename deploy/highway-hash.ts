// HighwayHash with a 64-bit result: the checksum of nats-server's records. Its state is four rows of four 64-bit lanes.
const MUL0 = [0xdbe6d5d5fe4cce2fn, 0xa4093822299f31d0n, 0x13198a2e03707344n, 0x243f6a8885a308d3n];
const MUL1 = [0x3bd39e10cb0ef593n, 0xc0acf169b5f18a8cn, 0xbe5466cf34e90c6cn, 0x452821e638d01377n];
const PACKET_BYTES = 32;
const LANES = [0, 8, 16, 24];
// For each byte of a shuffled pair of lanes, the place that it comes from.
const ZIPPER = [3, 12, 2, 5, 14, 1, 15, 0, 11, 4, 10, 13, 9, 6, 8, 7];

const row = (): DataView => new DataView(new ArrayBuffer(PACKET_BYTES));
const lane = (of: DataView, at: number): bigint => of.getBigUint64(at, true);
const word = (of: DataView, at: number): bigint => BigInt(of.getUint32(at, true));
const add = (to: DataView, at: number, value: bigint): void => to.setBigUint64(at, lane(to, at) + value, true);
const xor = (to: DataView, at: number, value: bigint): void => to.setBigUint64(at, lane(to, at) ^ value, true);
const swapped = (of: DataView, at: number): bigint => (word(of, at) << 32n) | word(of, at + 4);
const viewOf = (bytes: Buffer, at = 0): DataView => new DataView(bytes.buffer, bytes.byteOffset + at, PACKET_BYTES);

/** The last 1 to 31 bytes of the input, spread over a packet. */
function padded(rest: Buffer): DataView {
  const packet = Buffer.alloc(PACKET_BYTES);
  const odd = rest.length % 4;
  const whole = rest.copy(packet, 0, 0, rest.length - odd);
  if (rest.length >= 16) rest.copy(packet, 28, rest.length - 4);
  else if (odd > 0)
    packet.set(
      [0, odd >> 1, odd - 1].map((at) => rest.readUInt8(whole + at)),
      16,
    );
  return viewOf(packet);
}

/** `key` has 32 bytes. */
export function highwayHash(key: Buffer, input: Buffer): bigint {
  const [v0, v1, mul0, mul1, scratch] = [row(), row(), row(), row(), row()];
  for (const [index, at] of LANES.entries()) {
    add(mul0, at, MUL0[index] ?? 0n);
    add(mul1, at, MUL1[index] ?? 0n);
    add(v0, at, lane(mul0, at) ^ lane(viewOf(key), at));
    add(v1, at, lane(mul1, at) ^ swapped(viewOf(key), at));
  }
  const merge = (to: DataView, from: DataView): void => {
    for (let at = 0; at < PACKET_BYTES; at++) scratch.setUint8(at, from.getUint8((at & 16) + (ZIPPER[at & 15] ?? 0)));
    for (const at of LANES) add(to, at, lane(scratch, at));
  };
  const update = (packet: DataView): void => {
    for (const at of LANES) {
      add(v1, at, lane(mul0, at) + lane(packet, at));
      xor(mul0, at, word(v1, at) * word(v0, at + 4));
      add(v0, at, lane(mul1, at));
      xor(mul1, at, word(v0, at) * word(v1, at + 4));
    }
    merge(v0, v1);
    merge(v1, v0);
  };
  const rest = input.length % PACKET_BYTES;
  for (let at = 0; at < input.length - rest; at += PACKET_BYTES) update(viewOf(input, at));
  if (rest > 0) {
    for (const at of LANES) add(v0, at, (BigInt(rest) << 32n) + BigInt(rest));
    for (let at = 0; at < PACKET_BYTES; at += 4) {
      const value = v1.getUint32(at, true);
      v1.setUint32(at, (value << rest) | (value >>> (32 - rest)), true);
    }
    update(padded(input.subarray(-rest)));
  }
  for (let round = 0; round < 4; round++) {
    const permuted = row();
    for (const at of LANES) add(permuted, at, swapped(v0, at ^ 16));
    update(permuted);
  }
  return BigInt.asUintN(64, lane(v0, 0) + lane(v1, 0) + lane(mul0, 0) + lane(mul1, 0));
}
