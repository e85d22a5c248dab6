const ESC = 0x1b;
const BEL = 0x07;
const CAN = 0x18;
const SUB = 0x1a;
// After ESC, these open a string: DCS, SOS, OSC, PM and APC.
const STRING_OPENERS = [0x50, 0x58, 0x5d, 0x5e, 0x5f];

type State = "text" | "escape" | "intermediate" | "control" | "string";

function next(state: State, byte: number): State {
  if (byte === ESC) return "escape";
  if (byte === CAN || byte === SUB) return "text";
  if (state === "string") return byte === BEL ? "text" : state;
  if (state === "control") return byte >= 0x40 && byte !== 0x7f ? "text" : state;
  if (byte < 0x20) return state;
  if (byte < 0x30) return "intermediate";
  if (state === "intermediate") return "text";
  if (byte === 0x5b) return "control";
  return STRING_OPENERS.includes(byte) ? "string" : "text";
}

/** The length of the longest beginning of `bytes` that ends outside any escape sequence and UTF-8 character. */
export function wholeLength(bytes: Buffer): number {
  // ESC ends whatever was open, so only the last one counts, unless it may be the first half of a string's end.
  let opened = bytes.lastIndexOf(ESC);
  if (opened > 0 && opened === bytes.length - 1) return wholeLength(bytes.subarray(0, bytes.findLastIndex(isText) + 1));
  let state: State = opened < 0 ? "text" : "escape";
  for (let at = opened + 1; state !== "text" && at < bytes.length; at++) state = next(state, bytes.readUInt8(at));
  if (state !== "text") return opened;
  opened = bytes.length - 1;
  while (opened > bytes.length - 4 && opened > 0 && (bytes.readUInt8(opened) & 0xc0) === 0x80) opened--;
  const leadingOnes = Math.clz32(~((bytes[opened] ?? 0) << 24));
  return leadingOnes >= 2 && leadingOnes <= 4 && bytes.length - opened < leadingOnes ? opened : bytes.length;
}

function isText(byte: number): boolean {
  return byte !== ESC;
}
