/**
 * Decodes a text file however it was saved: UTF-8, UTF-16 or UTF-32, with or without a byte-order mark. Lines end in
 * "\n", no-break spaces become spaces, and zero-width characters go. Bytes that are not valid become U+FFFD.
 */
export function decodeText(bytes: Uint8Array): string {
  return decode(bytes)
    .replace(/\r+\n|[\r\u0085\u2028\u2029]/g, "\n")
    .replace(/[\u00a0\u1680\u2000-\u200a\u202f\u205f\u3000]/g, " ")
    .replace(/[\u00ad\u200b-\u200f\u202a-\u202e\u2060\u2066-\u2069\ufeff]/g, "");
}

function decode(bytes: Uint8Array): string {
  const buffer = Buffer.from(bytes.buffer, bytes.byteOffset, bytes.byteLength);
  const start = buffer.toString("hex", 0, 4);
  if (start === "fffe0000" || start === "0000feff") return decodeUtf32(buffer, start === "fffe0000");
  if (start.startsWith("fffe")) return decodeUtf16(buffer, true);
  if (start.startsWith("feff")) return decodeUtf16(buffer, false);
  // Without a mark, UTF-16 shows in the zero byte of each ASCII character. A stray zero in UTF-8 is not enough.
  const sample = buffer.subarray(0, 4096);
  const zerosAt = (parity: number): number => sample.filter((byte, at) => byte === 0 && at % 2 === parity).length;
  const even = zerosAt(0);
  const odd = zerosAt(1);
  return Math.abs(odd - even) * 8 > sample.length ? decodeUtf16(buffer, odd > even) : buffer.toString("utf8");
}

function decodeUtf16(buffer: Buffer, littleEndian: boolean): string {
  const cut = buffer.length % 2;
  const units = Buffer.from(buffer.subarray(0, buffer.length - cut));
  return (littleEndian ? units : units.swap16()).toString("utf16le") + "\ufffd".repeat(cut);
}

function decodeUtf32(buffer: Buffer, littleEndian: boolean): string {
  let text = "";
  for (let at = 0; at + 4 <= buffer.length; at += 4) {
    const code = littleEndian ? buffer.readUInt32LE(at) : buffer.readUInt32BE(at);
    text += code <= 0x10ffff ? String.fromCodePoint(code) : "\ufffd";
  }
  return buffer.length % 4 === 0 ? text : `${text}\ufffd`;
}
