import type { NodeResult } from "../../client/events.ts";
import type { Display, OutputEvent } from "./display.ts";
import { largestFirst } from "./sections.ts";
import type { Style } from "./style.ts";
import type { Writer } from "./writer.ts";

const MAX_CACHED_LABELS = 256;

/** The nth line of every node. Text is in Latin-1, which maps each byte to one character and back. */
interface Row {
  ranksByLine: Map<string, number[]>;
  given: number;
  /** The nodes that ended after this line. */
  leaving: number;
}

/** Shows the nth lines, equal ones once, as soon as every node has given its nth line or has ended. */
export class LiveDisplay implements Display {
  readonly #sources = new Map<number, { lines: number; unfinished: string }>();
  readonly #rows = new Map<number, Row>();
  readonly #labels = new Map<string, string>();
  #shown = 0;
  /** How many nodes the next row waits for. */
  #expected: number;

  constructor(
    private readonly nodes: readonly string[],
    private readonly writer: Writer,
    private readonly style: Style,
    private readonly errors: Display,
  ) {
    this.#expected = nodes.length;
  }

  output(event: OutputEvent): Promise<void> {
    const { rank, stream, data } = event;
    if (stream === "stderr") return this.errors.output(event);
    const source = this.#sources.get(rank) ?? { lines: 0, unfinished: "" };
    this.#sources.set(rank, source);
    const lines = Buffer.from(data.buffer, data.byteOffset, data.length).toString("latin1").split("\n");
    lines[0] = source.unfinished + lines[0];
    source.unfinished = lines.pop() ?? "";
    for (const line of lines) this.#add(source.lines++, line, rank);
    return this.#showComplete();
  }

  async ended(result: NodeResult): Promise<void> {
    await this.errors.ended(result);
    const source = this.#sources.get(result.rank) ?? { lines: 0, unfinished: "" };
    this.#sources.delete(result.rank);
    if (source.unfinished) this.#add(source.lines++, source.unfinished, result.rank);
    const last = this.#rows.get(source.lines - 1);
    if (last) last.leaving++;
    else this.#expected--;
    await this.#showComplete();
  }

  #add(index: number, line: string, rank: number): void {
    const row = this.#rows.get(index) ?? { ranksByLine: new Map<string, number[]>(), given: 0, leaving: 0 };
    if (row.given++ === 0) this.#rows.set(index, row);
    const ranks = row.ranksByLine.get(line);
    if (ranks) ranks.push(rank);
    else row.ranksByLine.set(line, [rank]);
  }

  async #showComplete(): Promise<void> {
    for (let row = this.#rows.get(this.#shown); row?.given === this.#expected; row = this.#rows.get(this.#shown)) {
      this.#rows.delete(this.#shown++);
      this.#expected -= row.leaving;
      const groups = [...row.ranksByLine].map(([line, ranks]) => ({
        line,
        nodes: ranks.sort((a, b) => a - b).map((rank) => this.nodes[rank] ?? ""),
      }));
      let text = "";
      for (const { line, nodes } of groups.sort(largestFirst)) text += `${await this.#labelOf(nodes)}${line}\n`;
      await this.writer.write("stdout", Buffer.from(text, "latin1"));
    }
  }

  async #labelOf(nodes: string[]): Promise<string> {
    const key = nodes.join();
    const label = this.#labels.get(key) ?? this.style.label(await this.style.name(nodes)).toString("latin1");
    if (this.#labels.size > MAX_CACHED_LABELS) this.#labels.clear();
    this.#labels.set(key, label);
    return label;
  }
}
