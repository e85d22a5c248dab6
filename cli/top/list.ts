// A table with a cursor. Only the rows on the screen are formatted.
import type { Body, Size } from "./state.ts";
import { banner, type Line, sized, type Tone } from "./text.ts";

export interface Column<Row> {
  title: string;
  width: number;
  left?: boolean;
  tone?: Tone;
  /** A line must be `width` wide. */
  cell(row: Row): string | Line;
}

export interface List<Row> {
  title: string;
  columns: Column<Row>[];
  rows: Row[];
  nodeOf(row: Row): string;
  /** Stands for all the cells after the first. */
  instead?(row: Row): Line | undefined;
  empty: string;
}

/** Wide enough for the nodes' names, within a third of the screen. */
export function nodeWidth(nodes: readonly { node: string }[], { columns }: Size): number {
  return Math.min(
    Math.max(4, Math.floor(columns / 3)),
    nodes.reduce((most, { node }) => Math.max(most, node.length), 4),
  );
}

export function drawList<Row>(list: List<Row>, cursor: number, size: Size): Body {
  const { title, columns, rows } = list;
  const height = Math.max(1, size.rows - 1);
  const at = Math.max(0, Math.min(cursor, rows.length - 1));
  const first = at - (at % height);
  const text = ({ width, left }: Column<Row>, value: string): string =>
    ` ${sized(value, width, left ? "left" : "right")}`;
  const lines = rows.slice(first, first + height).map((row, index) => {
    const instead = list.instead?.(row);
    const cells = (instead ? columns.slice(0, 1) : columns).flatMap((column): Line => {
      const cell = column.cell(row);
      if (typeof cell !== "string") return [" ", ...cell];
      return [column.tone ? [text(column, cell), column.tone] : text(column, cell)];
    });
    const line = [...cells, ...(instead ?? [])];
    return first + index === at ? banner(line, size.columns, "inverse") : line;
  });
  const titles = banner(
    columns.map((column) => text(column, column.title)),
    size.columns,
    "title",
  );
  const current = rows[at];
  if (current === undefined) return { title, lines: [titles, [[` ${list.empty}`, "dim"]]], places: 0, stride: 1 };
  const range = rows.length > height ? `, ${first + 1}-${first + lines.length} of ${rows.length}` : "";
  return {
    title: title + range,
    lines: [titles, ...lines],
    places: rows.length,
    stride: 1,
    selected: list.nodeOf(current),
  };
}

/** The columns, and then one that takes the rest of the line. */
export function withLast<Row>(
  columns: Column<Row>[],
  size: Size,
  last: (width: number) => Omit<Column<Row>, "width">,
): Column<Row>[] {
  const width = size.columns - 1 - columns.reduce((sum, column) => sum + column.width + 1, 0);
  return width > 0 ? [...columns, { left: true, width, ...last(width) }] : columns;
}
