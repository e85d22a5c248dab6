import { promises as fs } from "node:fs";
import { decodeText, type GroupResolver, NodeSet, NodeSetError, needsGroups, parseHostFile } from "../nodeset/index.ts";
import { messageOf, UsageError } from "../proto/errors.ts";
import type { wire } from "../proto/messages.ts";

/** Which nodes: the union of `targets` and the host files, less `exclude`. */
export interface Selection {
  targets?: string;
  hostFiles?: readonly string[];
  exclude?: readonly string[];
}

/** The controller's groups. `@*` and wildcards range over the enrolled nodes. */
export function groupsOf(directory: wire.Directory): GroupResolver {
  const groups = new Map(directory.groups.map(({ name, nodes }) => [name ?? "", nodes ?? ""]));
  const only = <Value>(source: string | undefined, value: Value): Value => {
    if (source !== undefined) throw new NodeSetError(`there is no group source ${JSON.stringify(source)}`);
    return value;
  };
  return {
    nodesOf: (group, source) => only(source, groups.get(group)),
    list: (source) => only(source, [...groups.keys()]),
    all: (source) => only(source, directory.nodes),
  };
}

async function readHostFile(path: string): Promise<{ path: string; bytes: Uint8Array }> {
  try {
    return { path, bytes: await fs.readFile(path) };
  } catch (error) {
    throw new UsageError(`cannot read the host file ${path}: ${messageOf(error)}`);
  }
}

/** `loadGroups` is called only if the selection names a group or has a wildcard. */
export async function select(selection: Selection, loadGroups: () => Promise<GroupResolver>): Promise<NodeSet> {
  const { targets = "", hostFiles = [], exclude = [] } = selection;
  const files = await Promise.all(hostFiles.map(readHostFile));
  const fileTexts = files.map(({ bytes }) => decodeText(bytes).replace(/#.*/g, ""));
  const groups = [targets, ...exclude, ...fileTexts].some(needsGroups) ? await loadGroups() : undefined;
  const options = { groups, ignoreCase: true };
  let nodes = NodeSet.parse(targets, options);
  for (const { path, bytes } of files) nodes = nodes.union(parseHostFile(bytes, path, options));
  for (const text of exclude) nodes = nodes.difference(NodeSet.parse(text, options));
  return nodes;
}
