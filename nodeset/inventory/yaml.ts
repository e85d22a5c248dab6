import { isAlias, isMap, isNode, isScalar, isSeq, LineCounter, parseDocument } from "yaml";
import { decodeText } from "../decode.ts";
import { type Inventory, Place } from "./source.ts";

/** ClusterShell's YAML: sources, each with groups, each a node set or a list of them. */
export function parseYamlGroups(bytes: Uint8Array, path: string): Map<string, Inventory> {
  const lineCounter = new LineCounter();
  // The failsafe schema keeps `010` and `no` as the names they are. Its check for repeated keys is quadratic.
  const options = { schema: "failsafe", lineCounter, prettyErrors: false, uniqueKeys: false };
  const document = parseDocument(decodeText(bytes), options);
  const placeAt = (offset: number): Place => new Place(path, lineCounter.linePos(offset).line);
  const placeOf = (node: unknown): Place => placeAt(isNode(node) ? (node.range?.[0] ?? 0) : 0);
  const [error] = document.errors;
  if (error) throw placeAt(error.pos[0]).fault(`bad YAML: ${error.message}`);

  const followed = (node: unknown): unknown => {
    if (!isAlias(node)) return node;
    const target = node.resolve(document);
    if (!target) throw placeOf(node).fault(`no anchor is named ${node.source}; put a wildcard in quotes`);
    return target;
  };
  const textOf = (written: unknown): string => {
    const node = followed(written);
    if (node === null) return "";
    if (!isScalar(node)) throw placeOf(written).fault("expected a node set, or a list of node sets");
    const text = String(node.value ?? "").trim();
    return node.type === "PLAIN" && /^(~|null)$/.test(text) ? "" : placeOf(node).nodes(text);
  };
  const entriesOf = (written: unknown, expected: string, merged: unknown[] = []): Map<string, unknown> => {
    const node = followed(written);
    if (!isMap(node) || merged.includes(node)) throw placeOf(written).fault(`expected ${expected}`);
    const entries = new Map<string, unknown>();
    for (const { key, value } of node.items) {
      const name = placeOf(key).groupName(isScalar(key) ? String(key.value) : "");
      if (entries.has(name)) throw placeOf(key).fault(`${name} is defined twice`);
      entries.set(name, value);
    }
    const base = entries.get("<<");
    if (!entries.delete("<<")) return entries;
    return new Map([...entriesOf(base, expected, [...merged, node]), ...entries]);
  };

  const sources = new Map<string, Inventory>();
  if (document.contents === null) return sources;
  for (const [source, body] of entriesOf(document.contents, "source names, each with its groups below it")) {
    const groups = new Map<string, string>();
    for (const [group, written] of entriesOf(body, `"group: nodes" lines below the source ${source}`)) {
      const value = followed(written);
      groups.set(group, (isSeq(value) ? value.items : [value]).map(textOf).filter(Boolean).join(","));
    }
    sources.set(source, { groups, all: groups.get("all") });
  }
  return sources;
}
