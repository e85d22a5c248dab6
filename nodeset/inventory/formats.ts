import { existsSync } from "node:fs";
import { basename, dirname, join } from "node:path";
import { decodeText } from "../decode.ts";
import { parseHostFile } from "../host-file.ts";
import { parseClusterItFile } from "./clusterit.ts";
import { parseCookHosts } from "./cook.ts";
import { readInventoryFile } from "./files.ts";
import { parseFlatGroups } from "./flat.ts";
import { readGroupsConf, type Sources } from "./groups-conf.ts";
import { parseKanifConf } from "./kanif.ts";
import { type Inventory, linesOf, sourceOf } from "./source.ts";

export const FORMATS = ["groups.conf", "yaml", "flat", "clusterit", "kanif", "c3", "cook", "hosts"] as const;
export type Format = (typeof FORMATS)[number];

/** A file's name without its folder and ending, which names its source, and a host file's group. */
const stemOf = (path: string): string =>
  basename(path)
    .replace(/^\.|\.[^.]*$/g, "")
    .replace(/[^\w.-]/g, "_");

function detectFormat(bytes: Uint8Array, path: string): Format {
  const lines = linesOf(bytes, path).filter(({ text }) => !text.startsWith(";"));
  const has = (pattern: RegExp): boolean => lines.some(({ text }) => pattern.test(text));
  const [first = "", second = ""] = lines.map(({ text }) => text);
  if (/\.ya?ml$/i.test(path) || /^(---|%YAML|\{)/.test(first)) return "yaml";
  if (has(/%ArchNames|^(my |our )?@\w+\s*=/)) return "cook";
  if (/^\[[^\]]*[a-z][^\]]*\]$/i.test(first)) return "groups.conf";
  if (/^cluster\s/i.test(first) && has(/\{/)) return "kanif";
  // A flat file may have a group called "group", but then all its lines have a colon.
  if (has(/^(GROUP|LUMP)\s*:/) || (has(/^(GROUP|LUMP)\s*:/i) && has(/^[^:]*$/))) return "clusterit";
  if (/^[^\s:]+\s*:(\s+&\S+)?$/.test(first) && second.includes(":") && isIndented(bytes, lines[1]?.place.line))
    return "yaml";
  // An IPv6 address has two colons or more.
  return has(/^[^\s:]+\s*:(\s|[^:]*$)/) ? "flat" : "hosts";
}

function isIndented(bytes: Uint8Array, line = 1): boolean {
  return /^\s/.test(decodeText(bytes).split("\n")[line - 1] ?? "");
}

/** A file that holds one source. cook-rsh's exclude file is looked for beside its host lists. */
export function parseInventory(
  format: Exclude<Format, "groups.conf" | "yaml">,
  path: string,
  bytes: Uint8Array = readInventoryFile(path),
): Inventory {
  switch (format) {
    case "flat":
      return parseFlatGroups(bytes, path);
    case "clusterit":
      return parseClusterItFile(bytes, path);
    case "kanif":
    case "c3":
      return parseKanifConf(bytes, path);
    case "cook": {
      const beside = join(dirname(path), "exclude.hosts");
      const exclude = process.env.CTL_COOK_EXCLUDE || (existsSync(beside) ? beside : undefined);
      return parseCookHosts(bytes, path, exclude ? { path: exclude, bytes: readInventoryFile(exclude) } : undefined);
    }
    case "hosts":
      return { groups: new Map([[stemOf(path), parseHostFile(bytes, path, { ignoreCase: true }).toString()]]) };
  }
}

/** The sources in a file of any format. */
export async function readSources(path: string, given?: Format): Promise<Sources & { format: Format }> {
  const bytes = readInventoryFile(path);
  const format = given ?? detectFormat(bytes, path);
  if (format === "groups.conf") return { format, ...(await readGroupsConf([path])) };
  const inventories =
    format === "yaml"
      ? (await import("./yaml.ts")).parseYamlGroups(bytes, path)
      : new Map([[stemOf(path), parseInventory(format, path, bytes)]]);
  const sources = new Map([...inventories].map(([name, inventory]) => [name, sourceOf(() => inventory)]));
  return { format, sources, defaultName: [...sources.keys()][0] };
}
