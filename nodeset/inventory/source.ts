import { decodeText } from "../decode.ts";
import { NodeSetError, printable } from "../error.ts";
import { type GroupResolver, needsGroups } from "../evaluate.ts";
import { NodeSet } from "../nodeset.ts";
import { scan } from "../scan.ts";

/** One namespace of groups. Nodes are node-set text. */
export interface GroupSource {
  nodesOf(group: string): string | undefined;
  list(): string[];
  /** Undefined for the union of all groups. */
  all(): string | undefined;
  /** A node's groups, where the source has a way of its own to find them. */
  reverse?(node: string): string[];
  /** Whether it has nothing but the sample groups that ClusterShell installs. */
  isSample?(): boolean;
}

/** What an inventory file says. */
export interface Inventory {
  /** Node-set text by group name, in the order of the file. */
  groups: Map<string, string>;
  /** Every node, if that is not simply the union of the groups. */
  all?: string;
  /** Names that can be asked for, and are not listed. */
  unlisted?: Map<string, string>;
}

/** `read` is called once, when the source is first used. */
export function sourceOf(read: () => Inventory): GroupSource {
  let inventory: Inventory | undefined;
  const loaded = (): Inventory => {
    inventory ??= read();
    return inventory;
  };
  return {
    nodesOf: (group) => loaded().groups.get(group) ?? loaded().unlisted?.get(group),
    list: () => [...loaded().groups.keys()],
    all: () => loaded().all,
    isSample: () => [...loaded().groups.values()].every(isSample),
  };
}

export function unknownSource(name: string, known: readonly string[]): NodeSetError {
  const hint = known.length > 0 ? `; the sources are ${known.join(", ")}` : "";
  return new NodeSetError(printable(`there is no group source "${name}"${hint}`));
}

/** A resolver over these sources alone. */
export function resolverOf(sources: ReadonlyMap<string, GroupSource>, defaultName: string): GroupResolver {
  const named = (name = defaultName): GroupSource => {
    const source = sources.get(name);
    if (!source) throw unknownSource(name, [...sources.keys()]);
    return source;
  };
  return {
    nodesOf: (group, source) => named(source).nodesOf(group),
    list: (source) => named(source).list(),
    all: (source) => named(source).all(),
  };
}

/** A line of a file, for error messages. */
export class Place {
  constructor(
    readonly path: string,
    readonly line: number,
  ) {}

  fault(problem: string): NodeSetError {
    return new NodeSetError(`${this.path}:${this.line}: ${printable(problem)}`);
  }

  /** Returns the text, if it is a node set. Its groups are not looked up. */
  nodes(text: string): string {
    this.readable(text);
    if (/^[\w.:-]{1,255}$/.test(text)) return text;
    try {
      if (!needsGroups(text)) NodeSet.parse(text);
      else for (const term of scan(text)) NodeSet.parse(term.text.replace(/[@*?]/g, "_"));
      return text;
    } catch (error) {
      if (!(error instanceof NodeSetError)) throw error;
      throw new NodeSetError(`${this.path}:${this.line}: ${error.message}`, { cause: error });
    }
  }

  /** Returns the name, if a node set can hold it after `@`. */
  groupName(name: string): string {
    if (/^[^\s\p{Cc}@,!&^*?[\]]+$/u.test(this.readable(name))) return name;
    throw this.fault(`"${name}" cannot name a group: a name is not empty, and has no space or any of @,!&^*?[]`);
  }

  readable(text: string): string {
    if (text.includes("\ufffd")) throw this.fault("this is not UTF-8 or UTF-16 text; save the file as UTF-8");
    return text;
  }
}

/** The lines that hold something, without `#` comments and the spaces around them. */
export function linesOf(bytes: Uint8Array, path: string): { text: string; place: Place }[] {
  return decodeText(bytes)
    .split("\n")
    .map((line, index) => ({ text: line.replace(/#.*/s, "").trim(), place: new Place(path, index + 1) }))
    .filter(({ text }) => text !== "");
}

/** Whether these are the made-up nodes of the sample file that ClusterShell installs. */
export function isSample(nodes: string): boolean {
  return /^(example(\d+|\[[\d,-]+\])[\s,]*)+$/.test(nodes);
}
