import type { Writer } from "../output/writer.ts";

const INDENT = 2;

/** The lines of the first node that went this way. Others follow it for a while, and may fork off. */
interface Branch {
  lines: string[];
  /** All that share its first line. */
  nodes: string[];
  /** By the index of the line that they differ from, and then by their own first line. */
  forks: Map<number, Map<string, Branch>>;
}

/** The place of a branch's next line. */
interface Place {
  branch: Branch;
  at: number;
}

/** Outputs that begin alike share a trunk. Lines are in Latin-1. */
export class Tree {
  readonly #root: Branch = { lines: [], nodes: [], forks: new Map() };
  readonly #tips = new Map<string, Place>();

  add(node: string, line: string): void {
    const tip = this.#tips.get(node) ?? { branch: this.#root, at: 0 };
    if (tip.at === 0) this.#root.nodes.push(node);
    this.#tips.set(node, tip);
    const { branch, at } = tip;
    branch.lines[at] ??= line;
    tip.at++;
    if (branch.lines[at] === line) return;
    const forks = branch.forks.get(at) ?? new Map<string, Branch>();
    const fork: Branch = forks.get(line) ?? { lines: [line], nodes: [], forks: new Map() };
    branch.forks.set(at, forks.set(line, fork));
    fork.nodes.push(node);
    Object.assign(tip, { branch: fork, at: 1 });
  }

  /** In clubak's order, the latest branch first, with a header wherever the outputs part or some of them end. */
  async print(writer: Writer, headerOf: (nodes: string[], indent: string) => Promise<string>): Promise<void> {
    const pending = this.#waysFrom(this.#root, 0, this.#root.nodes, 0);
    const indents = new Map<number, number>();
    let indent = -INDENT;
    for (let next = pending.pop(); next && !writer.closed; next = pending.pop()) {
      const { branch, at: first, nodes, depth } = next;
      indent = indents.get(depth) ?? indent + INDENT;
      indents.set(depth, indent);
      await writer.write("stdout", await headerOf(nodes, " ".repeat(indent)));
      const ends = new Set(nodes.map((node) => this.#endOn(branch, node)));
      let at = first;
      do await writer.write("stdout", Buffer.from(`${" ".repeat(indent)}${branch.lines[at++]}\n`, "latin1"));
      while (!ends.has(at) && !branch.forks.has(at) && !writer.closed);
      for (const way of this.#waysFrom(branch, at, nodes, depth + at - first)) pending.push(way);
    }
  }

  #endOn(branch: Branch, node: string): number | undefined {
    const tip = this.#tips.get(node);
    return tip?.branch === branch ? tip.at : undefined;
  }

  /** Where the nodes that have come this far go on, the earliest way first. */
  #waysFrom(
    branch: Branch,
    at: number,
    nodes: string[],
    depth: number,
  ): (Place & { nodes: string[]; depth: number })[] {
    const forks = [...(branch.forks.get(at)?.values() ?? [])];
    const gone = new Set(forks.flatMap((fork) => fork.nodes));
    const staying = nodes.filter((node) => !gone.has(node) && this.#endOn(branch, node) !== at);
    const ways = forks.map((fork) => ({ branch: fork, at: 0, nodes: fork.nodes, depth }));
    return staying.length > 0 ? [{ branch, at, nodes: staying, depth }, ...ways] : ways;
  }
}
