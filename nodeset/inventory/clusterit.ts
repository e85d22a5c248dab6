import { type Inventory, linesOf, type Place } from "./source.ts";

/** ClusterIt's CLUSTER file. `all` has the nodes before the first GROUP too; a LUMP is a group of groups. */
export function parseClusterItFile(bytes: Uint8Array, path: string): Inventory {
  const members = new Map<string, string[]>();
  const loose: string[] = [];
  const every: string[] = [];
  const lumped: { name: string; place: Place }[] = [];
  let current = loose;
  let inLump = false;
  for (const { text, place } of linesOf(bytes, path)) {
    const [, keyword, title] = /^(GROUP|LUMP)\s*:\s*(.*)$/i.exec(text) ?? [];
    if (keyword !== undefined) {
      const name = place.groupName(title ?? "");
      inLump = keyword.toUpperCase() === "LUMP";
      current = members.get(name) ?? [];
      members.set(name, current);
    } else if (inLump) {
      lumped.push({ name: place.groupName(text), place });
      current.push(`@${text}`);
    } else {
      // A keyword without its colon would otherwise put two made-up nodes, and the next group's, into this group.
      if (/[\s!&^]/.test(text)) throw place.fault(`expected one node, GROUP:name or LUMP:name, and found "${text}"`);
      current.push(place.nodes(text));
      every.push(text);
    }
  }
  for (const { name, place } of lumped) {
    if (!members.has(name)) throw place.fault(`this LUMP names ${name}, which is no GROUP of the file`);
  }
  return { groups: new Map([...members].map(([name, nodes]) => [name, nodes.join(",")])), all: every.join(",") };
}
