import { NoListError } from "./error.ts";
import type { GroupResolver } from "./evaluate.ts";
import type { FoldOptions } from "./layout.ts";
import { NodeSet } from "./nodeset.ts";

export interface RegroupOptions extends FoldOptions {
  /** Whose groups to use. Default: those that a bare `@name` finds. */
  readonly source?: string;
  /** Write `@name` even if `source` is given. */
  readonly groupBase?: boolean;
  readonly ignoreCase?: boolean;
}

export function groupLabel(group: string, { source, groupBase }: RegroupOptions): string {
  return source === undefined || groupBase ? `@${group}` : `@${source}:${group}`;
}

function candidates(set: NodeSet, resolver: GroupResolver, source: string | undefined): string[] {
  let listed: string[] = [];
  try {
    listed = resolver.list(source);
  } catch (error) {
    // Without a list, the reverse upcall may still find the groups.
    if (!(error instanceof NoListError)) throw error;
  }
  // Each question may cost a process, so ask the fewer: one for each group, or one for each node.
  if (listed.length > 0 && listed.length < set.size) return listed;
  return resolver.reverse?.(set, source) ?? listed;
}

/** The groups that hold any node of the set, with all their nodes, sorted by label. */
export function groupsTouching(
  set: NodeSet,
  resolver: GroupResolver,
  options: RegroupOptions = {},
): { label: string; nodes: NodeSet }[] {
  const { source, ignoreCase } = options;
  return [...new Set(candidates(set, resolver, source))]
    .sort()
    .map((group) => ({
      label: groupLabel(group, options),
      nodes: NodeSet.parse(groupLabel(group, { source }), { groups: resolver, ignoreCase }),
    }))
    .filter(({ nodes }) => set.intersection(nodes).size > 0);
}

/** The set as whole groups that do not overlap, largest first, and then the nodes left over: `@oss,mds1`. */
export function regroup(set: NodeSet, resolver: GroupResolver, options: RegroupOptions = {}): string {
  const labels: string[] = [];
  let rest = set;
  for (const { label, nodes } of groupsTouching(set, resolver, options).sort((a, b) => b.nodes.size - a.nodes.size)) {
    if (rest.intersection(nodes).size < nodes.size) continue;
    labels.push(label);
    rest = rest.difference(nodes);
  }
  return [NodeSet.of(labels).toString(), rest.toString(options)].filter(Boolean).join(",");
}
