// Copies the groups of an inventory file to the controller.
import { groupLabel, NodeSet, NodeSetError, resolverOf } from "../nodeset/index.ts";
import { type Format, readSources } from "../nodeset/inventory/formats.ts";
import { verbs } from "../proto/api.ts";
import { messageOf, NoAnswerError, UsageError } from "../proto/errors.ts";
import { wire } from "../proto/messages.ts";
import { checkName, tokenOf } from "../proto/names.ts";
import type { Client } from "./client.ts";

export interface ImportOptions {
  /** Default: told from the content. */
  format?: Format;
  /** Take only this source of a file that has several. */
  source?: string;
  /** Put before each group's name. */
  prefix?: string;
  dryRun?: boolean;
}

export interface ImportedGroup {
  name: string;
  nodes: NodeSet;
  change: "created" | "replaced" | "unchanged";
  /** The definition that the controller had. */
  before: string | null;
}

type Found = Pick<ImportedGroup, "name" | "nodes">;

/** Groups that share a name across sources are told apart as `source.group`. */
function named(rows: (Found & { source: string })[], prefix: string): Found[] {
  const uses = new Map<string, number>();
  for (const { name } of rows) uses.set(name, (uses.get(name) ?? 0) + 1);
  const groups = new Map<string, Found>();
  for (const { source, name: bare, nodes } of rows) {
    const name = checkName("group", prefix + (uses.get(bare) === 1 ? bare : `${source}.${bare}`));
    const twin = groups.get(tokenOf(name));
    if (twin) throw new UsageError(`${twin.name} and ${name} are one group to the controller: rename one`);
    for (const node of nodes) checkName("node", node);
    groups.set(tokenOf(name), { name, nodes });
  }
  return [...groups.values()];
}

async function read(path: string, options: ImportOptions): Promise<{ format: Format; groups: Found[] }> {
  const { format, sources, defaultName = "" } = await readSources(path, options.format);
  const parsing = { groups: resolverOf(sources, defaultName), ignoreCase: true };
  try {
    const rows = (options.source === undefined ? [...sources.keys()] : [options.source]).flatMap((source) =>
      [...new Set(parsing.groups.list(source))].map((name) => {
        // Checked here too, because a name with an operator in it would be read as something else.
        const label = groupLabel(checkName("group", name), { source });
        return { source, name, nodes: NodeSet.parse(label, parsing) };
      }),
    );
    if (rows.length === 0) throw new UsageError(`read as ${format}, it defines no group`);
    return { format, groups: named(rows, options.prefix ?? "") };
  } catch (error) {
    if (!(error instanceof NodeSetError || error instanceof UsageError)) throw error;
    throw new UsageError(`${path}: ${error.message}`);
  }
}

function store(client: Client, name: string, nodes: string | null): Promise<unknown> {
  const { SET, DELETE } = wire.GroupChange.Action;
  return client.ask(verbs.groupChange, { action: nodes === null ? DELETE : SET, name, nodes: nodes ?? "" });
}

/** Returns the names of the groups that could not be put back. */
async function undo(client: Client, done: ImportedGroup[]): Promise<string[]> {
  for (const [index, { name, before }] of [...done.entries()].reverse()) {
    const [outcome] = await Promise.allSettled([store(client, name, before)]);
    if (outcome.status === "rejected") return done.slice(0, index + 1).map((group) => group.name);
  }
  return [];
}

async function apply(client: Client, groups: ImportedGroup[]): Promise<void> {
  const done: ImportedGroup[] = [];
  for (const group of groups.filter(({ change }) => change !== "unchanged")) {
    try {
      await store(client, group.name, group.nodes.toString());
      done.push(group);
    } catch (error) {
      if (!(error instanceof Error)) throw error;
      const left = [...(await undo(client, done)), ...(error instanceof NoAnswerError ? [group.name] : [])];
      const state = left.length === 0 ? "nothing was changed" : `${left.join(", ")} may have changed: import again`;
      error.message = `cannot import the group ${group.name}: ${messageOf(error)}; ${state}`;
      throw error;
    }
  }
}

/** The whole file is checked before the first change. Each group is stored as the nodes it has now. */
export async function importGroups(
  client: Client,
  path: string,
  options: ImportOptions = {},
): Promise<{ format: Format; groups: ImportedGroup[] }> {
  const { format, groups: found } = await read(path, options);
  const directory = await client.cluster.directory();
  const present = new Map(directory.groups.map(({ name, nodes }) => [tokenOf(name ?? ""), nodes ?? ""]));
  const groups = found.map(({ name, nodes }): ImportedGroup => {
    const before = present.get(tokenOf(name)) ?? null;
    const change = before === null ? "created" : before === nodes.toString() ? "unchanged" : "replaced";
    return { name, nodes, change, before };
  });
  if (!options.dryRun) {
    await apply(client, groups);
    // This refreshes the groups that are kept for an outage. If it fails, the import has still been made.
    await Promise.allSettled([client.cluster.directory()]);
  }
  return { format, groups };
}
