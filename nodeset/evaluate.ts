import { type Fault, readTerm } from "./brackets.ts";
import { earn, spend } from "./effort.ts";
import { faultAt, NodeSetError, printable } from "./error.ts";
import { blocksOf, namesOf } from "./layout.ts";
import { checkSize, MAX_GROUP_DEPTH, MAX_LOOKUPS, MAX_SCATTERED, overLimit } from "./limits.ts";
import { scan, type Term } from "./scan.ts";
import { nearest } from "./suggest.ts";
import { EMPTY, operate, type Table, TableBuilder, tableOf, tableSize } from "./table.ts";
import type { Tree } from "./tree.ts";
import { matcherOf } from "./wildcard.ts";

/** Where groups come from. An absent `source` is the default one; an unknown one throws a `NodeSetError`. */
export interface GroupResolver {
  /** The group's nodes as node-set text, or undefined if there is no such group. */
  nodesOf(group: string, source?: string): string | undefined;
  list(source?: string): string[];
  /** Every node as node-set text, or undefined for the union of all groups. */
  all(source?: string): string | undefined;
  /** The source that a name without one falls to, if that is not the default source. */
  sourceOf?(group: string): string | undefined;
  /** The groups of these nodes, if the source has a way of its own to find them. */
  reverse?(nodes: Iterable<string>, source?: string): string[] | undefined;
}

export interface EvaluateOptions {
  readonly groups?: GroupResolver;
  /** Names that differ only in letter case are one node, spelled as it first appears. */
  readonly ignoreCase?: boolean;
}

/** A term that narrows a set or chooses from one, and so may match nothing. */
export interface FilterOf<Nodes> {
  kind: "exclusion" | "intersection" | "wildcard";
  text: string;
  /** What the term stands for. */
  nodes: Nodes;
  /** What stands before it. */
  from: Nodes;
  /** It is part of a group's definition. */
  inGroup: boolean;
}

function filterKindOf({ operator, text }: Term): FilterOf<Table>["kind"] | undefined {
  if (operator === "!") return "exclusion";
  if (operator === "&") return "intersection";
  return /^(?!@).*[*?]/.test(text) ? "wildcard" : undefined;
}

/** Whether the text has a group or a wildcard, and so cannot be read without a `GroupResolver`. */
export function needsGroups(text: string): boolean {
  return /[*?]|(?:^|[\s,!&^])@/.test(text);
}

/** An error that already names the group in which it lies. */
class GroupError extends NodeSetError {}

/** Reads expressions, asking the resolver about each group once. */
export class Evaluator {
  private readonly groups: GroupResolver | undefined;
  private readonly ignoreCase: boolean;
  /** True while finding the nodes that wildcards choose from. A wildcard then sees only the nodes to its left. */
  private readonly findingAll: boolean;
  private readonly resolved = new Map<string, Table>();
  private readonly allNames = new Map<string | undefined, string[]>();
  /** The groups being read, outermost first. */
  private readonly path: string[] = [];
  /** Spans read so far. Without a bound on them, a short list of stepped ranges could fill the memory. */
  private scattered = 0;

  constructor(
    options: EvaluateOptions,
    findingAll = false,
    private readonly onFilter?: (filter: FilterOf<Table>) => void,
  ) {
    this.groups = options.groups;
    this.ignoreCase = options.ignoreCase ?? false;
    this.findingAll = findingAll;
  }

  /** `source` is that of groups which name none. */
  evaluate(text: string, source?: string): Table {
    earn(text.length);
    const terms = scan(text);
    let result = EMPTY;
    let operand = new TableBuilder(this.ignoreCase);
    terms.forEach((term, index) => {
      const table = /^@|[[*?]/.test(term.text) ? this.termNodes(text, term, source, result) : undefined;
      if (table) operand.addTable(table);
      else operand.addName(term.text);
      const kind = this.onFilter && filterKindOf(term);
      if (kind) {
        const nodes = table ?? tableOf([term.text], this.ignoreCase);
        this.onFilter?.({ kind, text: term.text, nodes, from: result, inGroup: this.path.length > 0 });
      }
      // A run of "," or of "!" is applied as one operand, so that a long list takes linear time.
      const { operator } = term;
      if ((operator === "," || operator === "!") && terms[index + 1]?.operator === operator) return;
      result = operate(result, operator, operand.build(), this.ignoreCase);
      checkSize(tableSize(result));
      operand = new TableBuilder(this.ignoreCase);
    });
    return result;
  }

  private termNodes(text: string, term: Term, source: string | undefined, left: Table): Table {
    const fault: Fault = (offset, problem) => faultAt(text, term.offset + offset, problem);
    const table = readTerm(term.text, fault);
    for (const tree of table.values()) this.scattered += spansAlong(tree);
    if (this.scattered > MAX_SCATTERED) throw fault(0, overLimit(this.scattered, "separate numbers", MAX_SCATTERED));
    if (!needsGroups(term.text)) return table;
    const { groups } = this;
    if (!groups) throw fault(0, `${term.text} needs groups, and none are defined here`);
    const count = tableSize(table);
    if (count > MAX_LOOKUPS) throw fault(0, overLimit(count, "groups or wildcards", MAX_LOOKUPS));
    spend(count * Math.ceil(term.text.length / 8) + (this.findingAll ? tableSize(left) : 0));
    const names = [...namesOf(blocksOf(table))];
    if (term.text.startsWith("@")) return this.unite(names.map((name) => this.reference(groups, name, source, fault)));
    const candidates = this.findingAll ? [...namesOf(blocksOf(left))] : this.everyName(groups, source, fault);
    return tableOf(candidates.filter(matcherOf(names, this.ignoreCase)), this.ignoreCase);
  }

  private reference(groups: GroupResolver, written: string, inherited: string | undefined, fault: Fault): Table {
    if (written.startsWith("@@")) return tableOf(groups.list(written.slice(2) || inherited), this.ignoreCase);
    const colon = written.indexOf(":");
    const source = colon < 0 ? inherited : written.slice(1, colon) || undefined;
    const group = written.slice(Math.max(colon, 0) + 1);
    if (group === "") throw fault(0, `${written} needs a group name after it`);
    return group === "*" ? this.all(groups, source, fault) : this.group(groups, group, source, fault);
  }

  private group(groups: GroupResolver, group: string, named: string | undefined, fault: Fault): Table {
    const source = named ?? groups.sourceOf?.(group);
    const label = labelOf(group, source);
    return this.once(label, () => {
      const text = groups.nodesOf(group, source);
      if (text !== undefined) return this.definition(label, text, source);
      const near = nearest(group, knownGroups(groups, source));
      const hint = near === undefined ? "" : `; did you mean ${labelOf(near, source)}?`;
      throw fault(0, `unknown group ${label}${hint}`);
    });
  }

  private all(groups: GroupResolver, source: string | undefined, fault: Fault): Table {
    const label = labelOf("*", source);
    return this.once(label, () => {
      const text = groups.all(source);
      if (text !== undefined) return this.definition(label, text, source);
      return this.unite(groups.list(source).map((group) => this.group(groups, group, source, fault)));
    });
  }

  private everyName(groups: GroupResolver, source: string | undefined, fault: Fault): string[] {
    let names = this.allNames.get(source);
    if (!names) {
      const finder = new Evaluator({ groups, ignoreCase: this.ignoreCase }, true);
      names = [...namesOf(blocksOf(finder.all(groups, source, fault)))];
      earn(names.length);
      this.allNames.set(source, names);
    }
    return names;
  }

  private once(label: string, read: () => Table): Table {
    const known = this.resolved.get(label);
    if (known) return known;
    if (this.path.includes(label)) {
      const cycle = [...this.path.slice(this.path.indexOf(label)), label].join(" -> ");
      throw new GroupError(printable(`group ${label} contains itself: ${cycle}`));
    }
    if (this.path.length >= MAX_GROUP_DEPTH) {
      throw new GroupError(printable(`group ${this.path[0]} nests deeper than the limit of ${MAX_GROUP_DEPTH} groups`));
    }
    this.path.push(label);
    try {
      const table = read();
      this.resolved.set(label, table);
      return table;
    } finally {
      this.path.pop();
    }
  }

  private definition(label: string, text: string, source: string | undefined): Table {
    try {
      return this.evaluate(text, source);
    } catch (error) {
      if (!(error instanceof NodeSetError) || error instanceof GroupError) throw error;
      throw new GroupError(`in group ${printable(label)}: ${error.message}`, { cause: error });
    }
  }

  private unite(tables: readonly Table[]): Table {
    const builder = new TableBuilder(this.ignoreCase);
    for (const table of tables) builder.addTable(table);
    return builder.build();
  }
}

/** The spans that a term holds, not counting one for each dimension. */
function spansAlong(tree: Tree): number {
  return tree[0] ? tree.length - 1 + spansAlong(tree[0].rest) : 0;
}

function labelOf(group: string, source: string | undefined): string {
  return source === undefined ? `@${group}` : `@${source}:${group}`;
}

function knownGroups(groups: GroupResolver, source: string | undefined): string[] {
  try {
    return groups.list(source);
  } catch (error) {
    // A source that cannot list its groups costs only the suggestion; the unknown group is the error to report.
    if (error instanceof NodeSetError) return [];
    throw error;
  }
}
