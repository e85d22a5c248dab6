import type { NodeResult } from "../../client/events.ts";
import { Backlog, type Room } from "./backlog.ts";
import type { Display, OutputEvent } from "./display.ts";
import { largestFirst } from "./sections.ts";
import { Store } from "./store.ts";
import type { Style } from "./style.ts";
import type { Writer } from "./writer.ts";

const MAX_CACHED_LABELS = 256;
// A write for each short line would cost far more than its bytes.
const WRITE_BYTES = 16 * 1024;

/** Shows the nth lines, equal ones once, as soon as every node has given its nth line or has ended. */
export class LiveDisplay implements Display {
  readonly #room: Room = { store: new Store(), bytes: 0 };
  readonly #backlogs = new Map<number, Backlog>();
  readonly #ended = new Set<number>();
  readonly #labels = new Map<string, string>();
  /** How many running nodes have no line for the next row. */
  #awaited: number;

  constructor(
    private readonly nodes: readonly string[],
    private readonly writer: Writer,
    private readonly style: Style,
    private readonly errors: Display,
  ) {
    this.#awaited = nodes.length;
  }

  async output(event: OutputEvent): Promise<void> {
    const { rank, stream, data } = event;
    if (stream === "stderr") return this.errors.output(event);
    const backlog = this.#backlogs.get(rank) ?? new Backlog(this.#room);
    this.#backlogs.set(rank, backlog);
    const wasAwaited = backlog.lines === 0;
    await backlog.append(data);
    if (wasAwaited && backlog.lines > 0) this.#awaited--;
    await this.#showComplete();
  }

  async ended(result: NodeResult): Promise<void> {
    await this.errors.ended(result);
    const backlog = this.#backlogs.get(result.rank);
    if (!backlog?.lines) this.#awaited--;
    await backlog?.endLine();
    if (backlog?.lines) this.#ended.add(result.rank);
    else this.#backlogs.delete(result.rank);
    await this.#showComplete();
  }

  close(): Promise<void> {
    return this.#room.store.close();
  }

  /** The next line of every node. Text is in Latin-1, which maps each byte to one character and back. */
  async #takeRow(): Promise<Map<string, number[]>> {
    const ranksByLine = new Map<string, number[]>();
    for (const [rank, backlog] of this.#backlogs) {
      const taken = backlog.take();
      const line = typeof taken === "string" ? taken : await taken;
      const ranks = ranksByLine.get(line);
      if (ranks) ranks.push(rank);
      else ranksByLine.set(line, [rank]);
      if (backlog.lines > 0) continue;
      if (this.#ended.delete(rank)) this.#backlogs.delete(rank);
      else this.#awaited++;
    }
    return ranksByLine;
  }

  async #showComplete(): Promise<void> {
    let text = "";
    const write = (): Promise<void> => {
      const bytes = Buffer.from(text, "latin1");
      text = "";
      return this.writer.write("stdout", bytes);
    };
    while (this.#awaited === 0 && this.#backlogs.size > 0 && !this.writer.closed) {
      const groups = [...(await this.#takeRow())].map(([line, ranks]) => ({
        line,
        nodes: ranks.sort((a, b) => a - b).map((rank) => this.nodes[rank] ?? ""),
      }));
      for (const { line, nodes } of groups.sort(largestFirst)) {
        text += `${await this.#labelOf(nodes)}${line}\n`;
        if (text.length > WRITE_BYTES) await write();
      }
    }
    await write();
  }

  async #labelOf(nodes: string[]): Promise<string> {
    const key = nodes.join();
    const label = this.#labels.get(key) ?? this.style.label(await this.style.name(nodes)).toString("latin1");
    if (this.#labels.size > MAX_CACHED_LABELS) this.#labels.clear();
    this.#labels.set(key, label);
    return label;
  }
}
