import type { NodeResult } from "../../client/events.ts";
import { type Display, NEWLINE, type OutputEvent } from "./display.ts";
import { LinesDisplay } from "./lines.ts";
import { type Block, Capture, type Store } from "./store.ts";
import { exitStatusOf, titleOf } from "./summary.ts";
import type { Writer } from "./writer.ts";

const RULE = "-".repeat(15);

/** The nodes with one exit status and one output. */
interface Gathering {
  exitStatus: number;
  output: Block;
  first: NodeResult;
  nodes: string[];
}

/** clush's order: by exit status, then larger sets first, then by the first node's name as plain text. */
function inClushOrder(a: Gathering, b: Gathering): number {
  return a.exitStatus - b.exitStatus || b.nodes.length - a.nodes.length || (a.first.node < b.first.node ? -1 : 1);
}

/** Each distinct standard output once, at the end, under the nodes that gave it. Standard error is shown live. */
export class GatherDisplay implements Display {
  readonly #writer: Writer;
  readonly #store: Store;
  readonly #errors: Display;
  readonly #captures = new Map<number, Capture>();
  readonly #gatherings = new Map<string, Gathering>();

  constructor(writer: Writer, store: Store) {
    this.#writer = writer;
    this.#store = store;
    this.#errors = new LinesDisplay(writer);
  }

  output(event: OutputEvent): Promise<void> {
    if (event.stream === "stderr") return this.#errors.output(event);
    const capture = this.#captures.get(event.rank) ?? new Capture(this.#store);
    this.#captures.set(event.rank, capture);
    return capture.append(event.data);
  }

  async ended(result: NodeResult): Promise<void> {
    await this.#errors.ended(result);
    const capture = this.#captures.get(result.rank);
    this.#captures.delete(result.rank);
    if (capture?.lastByte !== undefined && capture.lastByte !== NEWLINE) await capture.append(Uint8Array.of(NEWLINE));
    const output = await capture?.seal();
    if (!output) return;
    const exitStatus = exitStatusOf([result]);
    const key = `${exitStatus} ${output.id}`;
    const gathering = this.#gatherings.get(key) ?? { exitStatus, output, first: result, nodes: [] };
    this.#gatherings.set(key, gathering);
    gathering.nodes.push(result.node);
    if (result.rank < gathering.first.rank) gathering.first = result;
  }

  async finish(): Promise<void> {
    for (const { nodes, output } of [...this.#gatherings.values()].sort(inClushOrder)) {
      await this.#writer.write("stdout", `${RULE}\n${titleOf(nodes)}\n${RULE}\n`);
      for await (const bytes of this.#store.read(output)) {
        if (this.#writer.closed) return;
        await this.#writer.write("stdout", bytes);
      }
    }
  }
}
