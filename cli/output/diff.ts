import { type StructuredPatchHunk, structuredPatch } from "diff";
import { CtlError } from "../../proto/errors.ts";
import type { Layout, Section } from "./sections.ts";
import type { Style } from "./style.ts";

const MAX_BYTES = 64 * 1024 * 1024;
// The search takes time by the square of this. Past it, one output is shown as replacing the other whole.
const MAX_CHANGED_LINES = 4000;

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

function hunksOf(before: string, after: string): StructuredPatchHunk[] {
  const patch = structuredPatch("", "", before, after, "", "", { context: 3, maxEditLength: MAX_CHANGED_LINES });
  if (patch) return patch.hunks;
  const marked = (mark: string, text: string): string[] =>
    text
      .split("\n")
      .slice(0, -1)
      .map((line) => mark + line);
  const [removed, added] = [marked("-", before), marked("+", after)];
  return [{ oldStart: 1, oldLines: removed.length, newStart: 1, newLines: added.length, lines: removed.concat(added) }];
}

const rangeOf = (start: number, count: number): string =>
  count === 1 ? `${start}` : `${count === 0 ? start - 1 : start},${count}`;

function render({ oldStart, oldLines, newStart, newLines, lines }: StructuredPatchHunk, style: Style): Buffer {
  const head = style.paint("hunk", `@@ -${rangeOf(oldStart, oldLines)} +${rangeOf(newStart, newLines)} @@`);
  const body = lines.map((line) => (line[0] === " " ? line : style.paint(line[0] === "+" ? "added" : "removed", line)));
  return Buffer.from(`${head}\n${body.join("\n")}\n`, "latin1");
}

/** A unified diff from the first section to each of the others. */
export const asDiffs: Layout = async ([reference, ...others], writer, style) => {
  if (!reference || others.length === 0) return;
  const before = await textOf(reference);
  const from = style.paint("heading", `--- ${await style.title(reference.nodes)}`);
  for (const other of others) {
    if (writer.closed) return;
    const hunks = hunksOf(before, await textOf(other));
    if (hunks.length === 0) continue;
    await writer.write("stdout", `${from}\n${style.paint("heading", `+++ ${await style.title(other.nodes)}`)}\n`);
    for (const hunk of hunks) await writer.write("stdout", render(hunk, style));
  }
};
