import { NEWLINE } from "./display.ts";

// Below this average line length, a loop over bytes beats splitting a string.
const SHORT_LINE_BYTES = 16;
const SAMPLE_BYTES = 256;

function countLines(lines: Buffer): number {
  let count = 0;
  for (let at = 0; at < lines.length; at++) if (lines[at] === NEWLINE) count++;
  return count;
}

function labelShortLines(label: Buffer, lines: Buffer): Buffer {
  const out = Buffer.allocUnsafe(lines.length + countLines(lines) * label.length);
  let to = 0;
  for (let from = 0; from < lines.length; ) {
    for (let at = 0; at < label.length; at++) out[to++] = label[at] ?? 0;
    for (let byte = 0; byte !== NEWLINE; ) {
      byte = lines[from++] ?? NEWLINE;
      out[to++] = byte;
    }
  }
  return out;
}

function labelLongLines(label: Buffer, lines: Buffer): Buffer {
  // Latin-1 maps each byte to one character and back.
  const prefix = label.toString("latin1");
  const body = lines
    .toString("latin1", 0, lines.length - 1)
    .split("\n")
    .join(`\n${prefix}`);
  return Buffer.from(`${prefix}${body}\n`, "latin1");
}

/** Puts `label` before each line. `lines` ends with a newline. */
export function labelLines(label: Buffer, lines: Buffer): Buffer {
  const sample = lines.subarray(0, SAMPLE_BYTES);
  const short = sample.length < countLines(sample) * SHORT_LINE_BYTES;
  return short ? labelShortLines(label, lines) : labelLongLines(label, lines);
}
