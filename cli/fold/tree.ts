import type { Writer } from "../output/writer.ts";

const INDENT = 2;

/** A line, and the nodes whose output is the same up to and including it. */
interface Branch {
  line: string;
  nodes: string[];
  children?: Map<string, Branch>;
}

/** Outputs that begin alike share a trunk. Lines are in Latin-1. */
export class Tree {
  readonly #root: Branch = { line: "", nodes: [] };
  readonly #tips = new Map<string, Branch>();

  add(node: string, line: string): void {
    const tip = this.#tips.get(node) ?? this.#root;
    tip.children ??= new Map();
    const branch = tip.children.get(line) ?? { line, nodes: [] };
    tip.children.set(line, branch);
    branch.nodes.push(node);
    this.#tips.set(node, branch);
  }

  /** In clubak's order, the latest branch first, with a header wherever the outputs part. */
  async print(writer: Writer, headerOf: (nodes: string[], indent: string) => Promise<string>): Promise<void> {
    const pending = [...(this.#root.children?.values() ?? [])].map((branch) => ({ branch, depth: 0 }));
    const indents = new Map<number, number>();
    let indent = -INDENT;
    let parted = true;
    for (let next = pending.pop(); next && !writer.closed; next = pending.pop()) {
      const { branch, depth } = next;
      if (parted) {
        indent = indents.get(depth) ?? indent + INDENT;
        indents.set(depth, indent);
        await writer.write("stdout", await headerOf(branch.nodes, " ".repeat(indent)));
      }
      await writer.write("stdout", Buffer.from(`${" ".repeat(indent)}${branch.line}\n`, "latin1"));
      const children = [...(branch.children?.values() ?? [])];
      // An only child that some nodes never reach needs a header too, or they would seem to have printed it.
      parted = children.length !== 1 || children[0]?.nodes.length !== branch.nodes.length;
      for (const child of children) pending.push({ branch: child, depth: depth + 1 });
    }
  }
}
