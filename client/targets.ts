import { promises as fs } from "node:fs";
import { type GroupResolver, NodeSet, parseHostFile, pickRandom, resolverOf } from "../nodeset/index.ts";
import { messageOf, UsageError } from "../proto/errors.ts";
import type { wire } from "../proto/messages.ts";
import { controllerSource, type GroupOptions, type Groups } from "./groups.ts";

/** Which nodes: the union of `targets` and the host files, less `exclude`. */
export interface Selection extends GroupOptions {
  targets?: string;
  hostFiles?: readonly string[];
  exclude?: readonly string[];
  /** Keep only this many of them, chosen at random. */
  pick?: number;
}

/** The controller's groups alone. */
export function groupsOf(directory: wire.Directory): GroupResolver {
  return resolverOf(new Map([["controller", controllerSource(directory)]]), "controller");
}

async function readHostFile(path: string): Promise<{ path: string; bytes: Uint8Array }> {
  try {
    return { path, bytes: await fs.readFile(path) };
  } catch (error) {
    throw new UsageError(`cannot read the host file ${path}: ${messageOf(error)}`);
  }
}

export async function select(selection: Selection, groups: Groups): Promise<NodeSet> {
  const { targets = "", hostFiles = [], exclude = [], pick } = selection;
  if (pick !== undefined && !(Number.isInteger(pick) && pick > 0)) throw new UsageError(`cannot pick ${pick} nodes`);
  const files = await Promise.all(hostFiles.map(readHostFile));
  const options = { groups, ignoreCase: true };
  const chosen = await groups.using(() => {
    let nodes = NodeSet.parse(targets, options);
    for (const { path, bytes } of files) nodes = nodes.union(parseHostFile(bytes, path, options));
    for (const text of exclude) nodes = nodes.difference(NodeSet.parse(text, options));
    return nodes;
  });
  return pick === undefined ? chosen : NodeSet.of(pickRandom(chosen, pick), options);
}
