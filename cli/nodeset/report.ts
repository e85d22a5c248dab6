import type { Groups } from "../../client/groups.ts";
import {
  type FoldOptions,
  groupLabel,
  groupsTouching,
  NodeSet,
  NodeSetError,
  NoListError,
  pickRandom,
  regroup,
} from "../../nodeset/index.ts";
import { formatterOf, unescaped } from "./format.ts";
import { parseRanges } from "./operands.ts";
import type { Flags } from "./options.ts";

function autostepOf({ autostep }: Flags, size: number): number | undefined {
  if (autostep === undefined) return undefined;
  if (autostep === "auto") return Math.max(3, size);
  return autostep.endsWith("%") ? Math.ceil(size * (Number.parseFloat(autostep) / 100)) : Number(autostep);
}

function axisOf({ axis }: Flags): number[] | undefined {
  if (!axis) return undefined;
  const chosen = /^-\d+$/.test(axis) ? [Number(axis)] : [...parseRanges(axis)].map(Number).filter(Boolean);
  return chosen.length > 0 ? chosen : undefined;
}

function sliced(set: NodeSet, ranges: string | undefined): NodeSet {
  if (!ranges) return set;
  const names = [...set];
  return NodeSet.of([...parseRanges(ranges)].flatMap((place) => names[Number(place)] ?? []));
}

/** The lines of -c, -e, -f and -r. */
export function setLines(whole: NodeSet, flags: Flags, groups?: Groups): string[] {
  const { pick = 0, split = 1, outputFormat = "%s", rangeset } = flags;
  if (pick < 0) throw new NodeSetError(`cannot pick ${pick} nodes`);
  let set = sliced(whole, flags.slice);
  const folding: FoldOptions = { autostep: autostepOf(flags, set.size), axis: axisOf(flags) };
  if (pick > 0) set = NodeSet.of(pickRandom(set, pick));
  const format = formatterOf(outputFormat);
  if (flags.fold && !rangeset && outputFormat !== "%s") set = NodeSet.of([...set].map(format));
  const textOf = (part: NodeSet): string => {
    if (flags.expand) return [...part].map(format).join(unescaped(flags.separator ?? " "));
    if (flags.count) return format(part.size);
    if (flags.regroup && groups) {
      return format(regroup(part, groups, { ...folding, source: flags.groupsource, groupBase: flags.groupbase }));
    }
    return rangeset ? format(part.toString(folding).replace(/[[\]]/g, "")) : part.toString(folding);
  };
  const jsonOf = (part: NodeSet): string => {
    const nodes = flags.expand ? [...part].map(format) : flags.count ? part.toString(folding) : textOf(part);
    return JSON.stringify({ nodes, count: part.size });
  };
  const parts = set.size === 0 ? [set] : flags.contiguous ? set.contiguous() : split > 1 ? set.split(split) : [set];
  return parts.map(flags.json ? jsonOf : textOf);
}

function groupLines(source: string | undefined, filter: NodeSet | undefined, flags: Flags, groups: Groups): string[] {
  const level = flags.json ? 3 : (flags.list ?? flags.listAll ?? 1);
  const options = { source, groupBase: flags.groupbase };
  const listed = (): string[] => groups.list(source).toSorted();
  if (!filter && level === 1) return listed().map((group) => groupLabel(group, options));
  const rows = filter
    ? groupsTouching(filter, groups, options)
    : listed().map((group) => ({
        label: groupLabel(group, options),
        nodes: NodeSet.parse(groupLabel(group, { source }), { groups }),
      }));
  return rows.map(({ label, nodes }) => {
    const shown = filter?.intersection(nodes) ?? nodes;
    if (flags.json) return JSON.stringify({ group: label, nodes: shown, count: shown.size, total: nodes.size });
    return [label, shown, filter ? `${shown.size}/${nodes.size}` : nodes.size].slice(0, level).join(" ");
  });
}

/** The lines of -l and -L: every group, or those that hold a node of `filter`. */
export function listLines(filter: NodeSet | undefined, flags: Flags, groups: Groups): string[] {
  if (!flags.listAll) return groupLines(flags.groupsource, filter, flags, groups);
  return groups.sources().flatMap((source, index) => {
    try {
      return groupLines(index === 0 ? flags.groupsource : source, filter, flags, groups);
    } catch (error) {
      if (!(error instanceof NoListError)) throw error;
      console.error(`Warning: ${error.message}`);
      return [];
    }
  });
}

export function sourceLines({ json, quiet }: Flags, groups: Groups): string[] {
  return groups.sources().map((source, index) => {
    if (json) return JSON.stringify({ source, default: index === 0 });
    return index === 0 && !quiet ? `${source} (default)` : source;
  });
}
