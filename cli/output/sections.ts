// Prints output that was held back: under headers, or with a label on each line.
import { NEWLINE } from "./display.ts";
import { labelLines } from "./label.ts";
import type { Style } from "./style.ts";
import type { Writer } from "./writer.ts";

/** Some nodes, in node-set order, and the output they share. It is empty or ends with a newline. */
export interface Section {
  nodes: readonly string[];
  read(): AsyncIterable<Buffer> | Iterable<Buffer>;
}

export type Layout = (sections: readonly Section[], writer: Writer, style: Style) => Promise<void>;

/** clush's order: larger sets first, then by the first node's name as plain text. */
export function largestFirst({ nodes: a }: Pick<Section, "nodes">, { nodes: b }: Pick<Section, "nodes">): number {
  return b.length - a.length || ((a[0] ?? "") < (b[0] ?? "") ? -1 : 1);
}

export const underHeaders: Layout = async (sections, writer, style) => {
  for (const { nodes, read } of sections) {
    await writer.write("stdout", await style.header(nodes));
    for await (const bytes of read()) {
      if (writer.closed) return;
      await writer.write("stdout", bytes);
    }
  }
};

export const withLabels: Layout = async (sections, writer, style) => {
  for (const { nodes, read } of sections) {
    const label = style.label(await style.name(nodes));
    let midLine = false;
    for await (const bytes of read()) {
      if (writer.closed) return;
      const whole = bytes.at(-1) === NEWLINE;
      const labelled = labelLines(label, whole ? bytes : Buffer.concat([bytes, Buffer.of(NEWLINE)]));
      await writer.write("stdout", labelled.subarray(midLine ? label.length : 0, whole ? undefined : -1));
      midLine = !whole;
    }
  }
};
