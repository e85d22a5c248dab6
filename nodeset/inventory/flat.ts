import { type Inventory, linesOf } from "./source.ts";

/** ClusterShell's flat file of `name: nodes` lines. Lines with the same name add up. */
export function parseFlatGroups(bytes: Uint8Array, path: string): Inventory {
  const lines = new Map<string, string[]>();
  for (const { text, place } of linesOf(bytes, path)) {
    const colon = text.indexOf(":");
    if (colon < 0) throw place.fault(`expected "group: nodes", and found "${text}"`);
    const name = place.groupName(text.slice(0, colon).trim());
    const parts = lines.get(name) ?? [];
    parts.push(place.nodes(text.slice(colon + 1).trim()));
    lines.set(name, parts);
  }
  const groups = new Map([...lines].map(([name, parts]) => [name, parts.filter(Boolean).join(",")]));
  return { groups, all: groups.get("all") || undefined };
}
