// Listing, help and completion, all from the helper files.
import { join } from "node:path";
import { Catalog } from "../../client/helpers/catalog.ts";
import { UsageError } from "../../proto/errors.ts";
import { printable, toJson } from "../output/printable.ts";
import { printRows } from "../output/table.ts";
import { print } from "../output/writer.ts";

/** The bundle's folder is dist/. */
export const openCatalog = (): Catalog => new Catalog(join(__dirname, "..", "helpers"));

interface Row {
  name: string;
  summary: string;
  description: string;
  author: string;
  file: string;
  sections: { executor: string; on: string; line: number }[];
}

function rowOf(catalog: Catalog, name: string): Row {
  const { description, author, file, sections } = catalog.read(name);
  const summary = description.split("\n", 1).join();
  return { name, summary, description, author, file, sections: sections.map(({ body, ...header }) => header) };
}

export async function list(catalog: Catalog, group: readonly string[], json: boolean): Promise<void> {
  const faults = [...catalog.faults];
  const rows: Row[] = [];
  for (const name of catalog.names(group)) {
    try {
      rows.push(rowOf(catalog, name));
    } catch (error) {
      if (!(error instanceof UsageError)) throw error;
      faults.push(error.message);
    }
  }
  const columns = [
    { title: "HELPER", cell: ({ name }: Row) => name },
    { title: "DESCRIPTION", cell: ({ summary }: Row) => summary },
  ];
  await printRows(columns, rows, json);
  await print("stderr", faults.map((fault) => `ctl: ${printable(fault)}\n`).join(""));
}

export async function describe(catalog: Catalog, name: string, json: boolean): Promise<void> {
  const row = rowOf(catalog, name);
  if (json) return print("stdout", `${toJson(row)}\n`);
  const members = catalog.names(name.split(" "));
  const lines = [
    `Usage: ctl helper ${name} [options] [-- ARGS]\n`,
    ...(row.description ? [`${row.description}\n`] : []),
    ...row.sections.map(({ executor, on }) => `Runs: ${executor} on ${on}`),
    ...(members.length > 0 ? [`In this group: ${members.join(", ")}`] : []),
    ...(row.author ? [`Author: ${row.author}`] : []),
    `File: ${row.file}\n`,
  ];
  await print("stdout", lines.join("\n").replaceAll("\t", "    ").split("\n").map(printable).join("\n"));
}

/** The words that can follow these in a helper's name. */
export function nextWords(words: readonly string[]): string[] {
  const names = openCatalog().names(words);
  return [...new Set(names.flatMap((name) => name.split(" ").slice(words.length, words.length + 1)))];
}
