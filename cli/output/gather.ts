import type { NodeResult } from "../../client/events.ts";
import type { Display, OutputEvent } from "./display.ts";
import { largestFirst, type Section, underHeaders, withLabels } from "./sections.ts";
import { type Block, Capture, Store } from "./store.ts";
import type { Style } from "./style.ts";
import { exitStatusOf } from "./summary.ts";
import type { Writer } from "./writer.ts";

interface Answer {
  node: string;
  rank: number;
  exitStatus: number;
  output: Block | undefined;
}

/** The nodes with one exit status and one output. */
interface Gathering extends Section {
  nodes: string[];
  exitStatus: number;
  silent: boolean;
}

/** Holds standard output, equal output once, and shows it at the end in the order of the exit statuses. */
export class GatherDisplay implements Display {
  readonly #store = new Store();
  readonly #captures = new Map<number, Capture>();
  readonly #answers: Answer[] = [];

  constructor(
    private readonly mode: "gather" | "sorted" | "diff",
    private readonly writer: Writer,
    private readonly style: Style,
    private readonly errors: Display,
  ) {}

  output(event: OutputEvent): Promise<void> {
    if (event.stream === "stderr") return this.errors.output(event);
    const capture = this.#captures.get(event.rank) ?? new Capture(this.#store);
    this.#captures.set(event.rank, capture);
    return capture.append(event.data);
  }

  async ended(result: NodeResult): Promise<void> {
    const { node, rank } = result;
    await this.errors.ended(result);
    const capture = this.#captures.get(rank);
    this.#captures.delete(rank);
    await capture?.endLine();
    this.#answers.push({ node, rank, exitStatus: exitStatusOf([result]), output: await capture?.seal() });
  }

  async finish(): Promise<void> {
    const all = this.#gatherings();
    const spoken = all.filter(({ silent }) => !silent);
    if (this.mode === "sorted") return withLabels(spoken, this.writer, this.style);
    if (this.mode === "gather") return underHeaders(spoken, this.writer, this.style);
    const [reference] = spoken;
    if (!reference) return;
    const { asDiffs } = await import("./diff.ts");
    await asDiffs([reference, ...all.filter((other) => other !== reference)], this.writer, this.style);
  }

  close(): Promise<void> {
    return this.#store.close();
  }

  #gatherings(): Gathering[] {
    const apart = this.mode === "sorted";
    const gatherings = new Map<string, Gathering>();
    for (const { node, rank, exitStatus, output } of this.#answers.sort((a, b) => a.rank - b.rank)) {
      const key = apart ? `${rank}` : `${exitStatus} ${output?.id}`;
      const known = gatherings.get(key);
      if (known) known.nodes.push(node);
      else gatherings.set(key, { nodes: [node], exitStatus, silent: !output, read: () => this.#store.read(output) });
    }
    return [...gatherings.values()].sort(
      (a, b) => a.exitStatus - b.exitStatus || Number(a.silent) - Number(b.silent) || (apart ? 0 : largestFirst(a, b)),
    );
  }
}
