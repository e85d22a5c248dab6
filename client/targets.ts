import { createReadStream } from "node:fs";
import {
  type Filter,
  type GroupResolver,
  NodeSet,
  NodeSetError,
  parseHostFile,
  pickRandom,
  readBounded,
  resolverOf,
  unitedTerms,
} from "../nodeset/index.ts";
import { messageOf, UsageError } from "../proto/errors.ts";
import type { wire } from "../proto/messages.ts";
import { Filters } from "./filters.ts";
import { controllerSource, type GroupOptions, type Groups } from "./groups.ts";

/** Which nodes: the union of `targets` and the host files, less `exclude`. */
export interface Selection extends GroupOptions {
  targets?: string;
  hostFiles?: readonly string[];
  exclude?: readonly string[];
  /** Keep only this many of them, chosen at random. */
  pick?: number;
  /** No notice about a part of it that matches nothing. */
  quiet?: boolean;
  /** Follows each complaint about an exclusion. */
  exclusionAdvice?: string;
}

/** The controller's groups alone. */
export function groupsOf(directory: wire.Directory): GroupResolver {
  return resolverOf(new Map([["controller", controllerSource(directory)]]), "controller");
}

async function readHostFile(path: string): Promise<{ path: string; bytes: Uint8Array }> {
  try {
    return { path, bytes: await readBounded(createReadStream(path)) };
  } catch (error) {
    throw new UsageError(`cannot read the host file ${path}: ${messageOf(error)}`);
  }
}

export async function select(
  selection: Selection,
  groups: Groups,
  notice: (message: string) => void,
): Promise<NodeSet> {
  const { targets = "", hostFiles = [], exclude = [], pick, quiet, exclusionAdvice } = selection;
  if (pick !== undefined && !(Number.isInteger(pick) && pick > 0)) throw new UsageError(`cannot pick ${pick} nodes`);
  const files = await Promise.all(hostFiles.map(readHostFile));
  const advice = exclusionAdvice && !quiet ? ` (${exclusionAdvice})` : "";
  const { chosen, filters } = await groups.using(() => {
    const filters = new Filters();
    const options = { groups, ignoreCase: true, onFilter: filters.note };
    let from = NodeSet.parse(targets, options);
    for (const { path, bytes } of files) from = from.union(parseHostFile(bytes, path, options));
    const excludedBy = (text: string): NodeSet => {
      // Only an exclusion's own notice is wanted of a wildcard in it.
      const onFilter = (filter: Filter): void => (filter.kind === "wildcard" ? undefined : filters.note(filter));
      const nodes = NodeSet.parse(text, { ...options, onFilter });
      filters.note({ kind: "exclusion", text, nodes, from, inGroup: false });
      return nodes;
    };
    try {
      const excluded = NodeSet.unionOf(exclude.flatMap(unitedTerms).map(excludedBy), options);
      return { filters, chosen: excluded.size > 0 ? from.difference(excluded) : from };
    } catch (error) {
      if (error instanceof UsageError || error instanceof NodeSetError) error.message += advice;
      throw error;
    }
  });
  if (!quiet) {
    if (exclude.some((text) => text.trim() === "")) notice("an exclusion is empty, and leaves nothing out");
    for (const message of filters.notices(chosen, advice)) notice(message);
    if (pick && pick > chosen.size && chosen.size > 0)
      notice(`cannot pick ${pick} of ${chosen.size} nodes: taking all`);
  }
  return pick === undefined ? chosen : NodeSet.of(pickRandom(chosen, pick), { ignoreCase: true });
}
