import { NEWLINE } from "./display.ts";

// Below this average line length, a loop over bytes beats a native call per line.
const SHORT_LINE_BYTES = 64;

function countLines(lines: Buffer): number {
  let count = 0;
  for (let at = 0; at < lines.length; at++) if (lines[at] === NEWLINE) count++;
  return count;
}

function copyByBytes(label: Buffer, lines: Buffer, out: Buffer): void {
  let to = 0;
  for (let from = 0; from < lines.length; ) {
    for (let at = 0; at < label.length; at++) out[to++] = label[at] ?? 0;
    for (let byte = 0; byte !== NEWLINE; ) {
      byte = lines[from++] ?? NEWLINE;
      out[to++] = byte;
    }
  }
}

function copyByLines(label: Buffer, lines: Buffer, out: Buffer): void {
  let to = 0;
  for (let from = 0; from < lines.length; ) {
    const end = lines.indexOf(NEWLINE, from) + 1;
    out.set(label, to);
    to += label.length + lines.copy(out, to + label.length, from, end);
    from = end;
  }
}

/** Puts `label` before each line. `lines` is empty or ends with a newline. */
export function labelLines(label: Buffer, lines: Buffer): Buffer {
  const count = countLines(lines);
  const out = Buffer.allocUnsafe(lines.length + count * label.length);
  if (lines.length < count * SHORT_LINE_BYTES) copyByBytes(label, lines, out);
  else copyByLines(label, lines, out);
  return out;
}
