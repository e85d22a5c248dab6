import { type StructuredPatchHunk, structuredPatch } from "diff";
import { CtlError } from "../../proto/errors.ts";
import type { Layout, Section } from "./sections.ts";
import type { Style } from "./style.ts";

const MAX_BYTES = 64 * 1024 * 1024;
// The search takes time by the square of this. Past it, one output is shown as replacing the other whole.
const MAX_CHANGED_LINES = 4000;
// The same goes for more lines than this in one output, since the search takes some 100 bytes for each.
const MAX_LINES = 1_000_000;
const SLICE_BYTES = 16 * 1024;

/** In Latin-1, which maps each byte to one character and back. */
async function textOf({ nodes, read }: Section): Promise<string> {
  let text = "";
  for await (const bytes of read()) {
    text += bytes.toString("latin1");
    if (text.length > MAX_BYTES) {
      throw new CtlError(`the output of ${nodes[0]} is over 64 MiB, too long for --diff: compare files from --outdir`);
    }
  }
  return text;
}

function countLines(text: string): number {
  let count = 0;
  for (let at = 0; at < text.length; at++) if (text[at] === "\n") count++;
  return count;
}

function* marked(mark: string, text: string): Generator<string[]> {
  for (let from = 0; from < text.length; ) {
    const end = text.indexOf("\n", Math.min(from + SLICE_BYTES, text.length - 1));
    yield text
      .slice(from, end)
      .split("\n")
      .map((line) => mark + line);
    from = end + 1;
  }
}

const rangeOf = (start: number, count: number): string =>
  count === 1 ? `${start}` : `${count === 0 ? start - 1 : start},${count}`;

function headOf({ oldStart, oldLines, newStart, newLines }: Omit<StructuredPatchHunk, "lines">, style: Style): string {
  return `${style.paint("hunk", `@@ -${rangeOf(oldStart, oldLines)} +${rangeOf(newStart, newLines)} @@`)}\n`;
}

function bodyOf(lines: string[], style: Style): string {
  const body = lines.map((line) => (line[0] === " " ? line : style.paint(line[0] === "+" ? "added" : "removed", line)));
  return `${body.join("\n")}\n`;
}

function* hunksOf(before: string, after: string, style: Style): Generator<string> {
  const [oldLines, newLines] = [countLines(before), countLines(after)];
  const searchable = Math.abs(oldLines - newLines) <= MAX_CHANGED_LINES && Math.max(oldLines, newLines) <= MAX_LINES;
  const options = { context: 3, maxEditLength: MAX_CHANGED_LINES };
  const patch = searchable ? structuredPatch("", "", before, after, "", "", options) : undefined;
  if (patch) {
    for (const hunk of patch.hunks) yield headOf(hunk, style) + bodyOf(hunk.lines, style);
    return;
  }
  yield headOf({ oldStart: 1, oldLines, newStart: 1, newLines }, style);
  for (const lines of marked("-", before)) yield bodyOf(lines, style);
  for (const lines of marked("+", after)) yield bodyOf(lines, style);
}

/** A unified diff from the first section to each of the others. */
export const asDiffs: Layout = async ([reference, ...others], writer, style) => {
  if (!reference || others.length === 0) return;
  const before = await textOf(reference);
  const from = style.paint("heading", `--- ${await style.title(reference.nodes)}`);
  for (const other of others) {
    if (writer.closed) return;
    const after = await textOf(other);
    if (after === before) continue;
    await writer.write("stdout", `${from}\n${style.paint("heading", `+++ ${await style.title(other.nodes)}`)}\n`);
    for (const text of hunksOf(before, after, style)) await writer.write("stdout", Buffer.from(text, "latin1"));
  }
};
