// One node's output, from an agent or from the script, as samples.
import { StringDecoder } from "node:string_decoder";
import { tryDecode, wire } from "../../proto/messages.ts";
import { heaviest, Meter, matches, type ProcessTicks, TICKS_PER_SECOND } from "../../proto/procfs.ts";

// A sample of 50,000 processes fits. A node that sends more without an end is not sampling.
const MAX_UNFINISHED = 32 << 20;
const PROCESS = /^(\d+) (\S) (\d+) (\d+) (\d+) (\d+) (\d+) (\d+) (.*)$/s;

export class SampleDecoder {
  readonly #text = new StringDecoder();
  #line = "";
  #unfinished = 0;
  /** The script's lines since its last `end`, by their first word. */
  #lines = new Map<string, string[]>();
  readonly #users = new Map<string, string>();
  #pageBytes = 4096;
  #meter: Meter | undefined;

  constructor(
    private readonly node: string,
    private readonly watch: wire.Watch,
  ) {}

  /** The samples that this output completes. */
  push(data: Uint8Array): wire.Sample[] {
    this.#unfinished += data.length;
    if (this.#unfinished > MAX_UNFINISHED) return [];
    const lines = this.#text.write(Buffer.from(data.buffer, data.byteOffset, data.length)).split("\n");
    lines[0] = this.#line + lines[0];
    this.#line = lines.pop() ?? "";
    const samples = lines.flatMap((line) => this.#take(line) ?? []);
    if (samples.length > 0) this.#unfinished = 0;
    return samples;
  }

  #take(line: string): wire.Sample | undefined {
    if (line.startsWith("=")) return tryDecode(wire.Sample, Buffer.from(line.slice(1), "base64"));
    if (line === "end") return this.#finish();
    const [, kind = "", rest = ""] = /^(\S+) (.*)$/s.exec(line) ?? [];
    if (kind === "page") this.#pageBytes = Number(rest) * 1024;
    else if (kind === "user") {
      const [uid = "", name = uid] = rest.split(" ");
      if (!this.#users.has(uid)) this.#users.set(uid, name);
    } else if (!this.#lines.get(kind)?.push(rest)) this.#lines.set(kind, [rest]);
    return undefined;
  }

  #parseProcess(line: string): (ProcessTicks & { row: wire.ProcessRow })[] {
    const [, pid, state, userTicks, systemTicks, threads, start, pages, uid = "", escaped] = PROCESS.exec(line) ?? [];
    if (escaped === undefined) return [];
    const name = escaped.replace(/\\([\\n])/g, (_, letter) => (letter === "n" ? "\n" : "\\"));
    const ticks = Number(userTicks) + Number(systemTicks);
    const row = new wire.ProcessRow({
      pid: Number(pid),
      user: this.#users.get(uid) ?? uid,
      rss: Number(pages) * this.#pageBytes,
      name,
      command: name,
      state,
      threads: Number(threads),
      cpuSeconds: ticks / TICKS_PER_SECOND,
    });
    return [{ pid: row.pid, ticks, start: Number(start), row }];
  }

  #finish(): wire.Sample | undefined {
    const lines = this.#lines;
    this.#lines = new Map();
    const text = (kind: string): string => lines.get(kind)?.join("\n") ?? "";
    const files = { stat: text("stat"), meminfo: text("meminfo"), loadavg: text("loadavg"), uptime: text("uptime") };
    const processes = (lines.get("process") ?? []).flatMap((line) => this.#parseProcess(line));
    const isFirst = !this.#meter;
    this.#meter ??= new Meter();
    const { sample, used } = this.#meter.measure(files, processes);
    if (isFirst) return undefined;
    const rows = used.map(({ process, cpu }) => Object.assign(process.row, { cpu }));
    const kept = rows.filter(({ user, name }) => matches(this.watch.filter, this.node, user, name));
    return Object.assign(sample, { processes: Number(text("count")), rows: heaviest(kept, this.watch.rows) });
  }
}
