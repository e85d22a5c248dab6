import { NodeSet } from "../../nodeset/index.ts";
import { largestFirst, type Section } from "../output/sections.ts";
import { Capture, Store } from "../output/store.ts";

/** The lines of each node. Equal output is held once, and on disk past a bound. */
export class Outputs {
  readonly #store = new Store();
  readonly #captures = new Map<string, Capture>();

  append(node: string, lines: Buffer): Promise<void> {
    const capture = this.#captures.get(node) ?? new Capture(this.#store);
    this.#captures.set(node, capture);
    return capture.append(lines);
  }

  /** Ends the input. Keys that are not nodes stay in the order in which they came. */
  async sections({ gather, areNodes }: { gather: boolean; areNodes: boolean }): Promise<Section[]> {
    const sections = new Map<unknown, Section & { nodes: string[] }>();
    for (const node of areNodes ? NodeSet.of(this.#captures.keys()) : this.#captures.keys()) {
      const output = await this.#captures.get(node)?.seal();
      const key = gather ? output : node;
      const section = sections.get(key) ?? { nodes: [], read: () => this.#store.read(output) };
      sections.set(key, section);
      section.nodes.push(node);
    }
    const all = [...sections.values()];
    if (!gather) return all;
    return areNodes ? all.sort(largestFirst) : all.reverse();
  }

  close(): Promise<void> {
    return this.#store.close();
  }
}
