import { printable, toJson } from "./printable.ts";
import { Writer } from "./writer.ts";

export interface Column<Row> {
  title: string;
  cell(row: Row): string | number | null;
  align?: "right";
}

// A longer cell pushes the rest of its own row aside, so that one huge node set does not widen every row.
const MAX_WIDTH = 40;

async function widthMeasure(cells: string[][]): Promise<(text: string) => number> {
  if (cells.every((row) => row.every((cell) => /^[ -~]*$/.test(cell)))) return (text) => text.length;
  return (await import("string-width")).default;
}

/** A line of titles and a line per row, aligned. An empty cell shows `-`. */
export async function formatTable<Row>(columns: Column<Row>[], rows: Row[]): Promise<string[]> {
  const cells = rows.map((row) => columns.map(({ cell }) => printable(String(cell(row) ?? "")) || "-"));
  cells.unshift(columns.map(({ title }) => title));
  const widthOf = await widthMeasure(cells.map((row) => row.slice(0, -1)));
  const widths = columns.map((_, index) =>
    cells.map((row) => widthOf(row[index] ?? "")).reduce((a, b) => (b > MAX_WIDTH ? a : Math.max(a, b)), 0),
  );
  const pad = (cell: string, index: number): string => {
    const padding = " ".repeat(Math.max(0, (widths[index] ?? 0) - widthOf(cell)));
    if (columns[index]?.align === "right") return padding + cell;
    return index === columns.length - 1 ? cell : cell + padding;
  };
  return cells.map((row) => row.map(pad).join("  "));
}

/** Prints the rows as a table, or whole as JSON Lines. */
export async function printRows<Row extends object>(columns: Column<Row>[], rows: Row[], json = false): Promise<void> {
  const writer = new Writer();
  for (const line of json ? rows.map(toJson) : await formatTable(columns, rows))
    await writer.write("stdout", `${line}\n`);
  await writer.flush();
}
