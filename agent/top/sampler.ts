import { wire } from "../../proto/messages.ts";
import { heaviest, Meter, matches, type ProcessTicks, TICKS_PER_SECOND } from "../../proto/procfs.ts";
import type { ProcessFile, ProcessReader } from "./reader.ts";
import { readPids, readSystemFiles } from "./system.ts";
import { UserNames } from "./user-names.ts";

// Wider than a screen, and keeps a table of thousands small.
const MAX_COMMAND = 512;

interface Stat extends ProcessTicks {
  name: string;
  state: string;
  threads: number;
  pages: number;
}

interface Candidate {
  process: Stat;
  cpu: number;
  /** In pages: it only ranks. */
  rss: number;
}

export interface Wanted {
  rows: number;
  filter: string;
  /** Only the processes that this uid may inspect. */
  onlyOf?: number;
}

function parseStat({ pid, text }: ProcessFile): Stat {
  // The name may hold anything, and nothing after it holds a parenthesis.
  const close = text.lastIndexOf(")");
  const fields = text.slice(close + 2).split(" ", 22);
  return {
    pid,
    name: text.slice(text.indexOf("(") + 1, close),
    state: fields[0] ?? "?",
    ticks: Number(fields[11]) + Number(fields[12]),
    threads: Number(fields[17]),
    start: Number(fields[19]),
    pages: Number(fields[21]),
  };
}

/** One watcher's samples. Each is measured since the one before, so the first only sets the counters. */
export class Sampler {
  readonly #meter = new Meter();
  readonly #users = new UserNames();

  constructor(
    private readonly reader: ProcessReader,
    private readonly wanted: Wanted,
  ) {}

  async prime(): Promise<void> {
    await this.#measure();
  }

  async sample(): Promise<wire.Sample> {
    const { rows, filter } = this.wanted;
    const { sample, candidates } = await this.#measure();
    // Without a filter, only the rows that will be sent are read in full.
    const described = await this.#describe(filter ? candidates : heaviest(candidates, rows));
    const kept = described.filter(({ user, name, command }) => matches(filter, user, name, command));
    sample.rows = heaviest(kept, rows);
    return sample;
  }

  async #measure(): Promise<{ sample: wire.Sample; candidates: Candidate[] }> {
    const { rows, onlyOf } = this.wanted;
    const pids = readPids();
    const files = rows > 0 ? await this.reader.read(pids, "stat", onlyOf !== undefined) : [];
    const visible = files.filter(({ text, owner }) => text !== "" && (onlyOf === undefined || owner === onlyOf));
    const { sample, used } = this.#meter.measure(readSystemFiles(), visible.map(parseStat));
    sample.processes = onlyOf === undefined ? pids.length : visible.length;
    return { sample, candidates: used.map(({ process, cpu }) => ({ process, cpu, rss: process.pages })) };
  }

  async #describe(candidates: Candidate[]): Promise<wire.ProcessRow[]> {
    if (candidates.length === 0) return [];
    const pids = candidates.map(({ process }) => process.pid);
    const texts = async (name: "status" | "cmdline"): Promise<Map<number, string>> =>
      new Map((await this.reader.read(pids, name)).map(({ pid, text }) => [pid, text]));
    const statuses = await texts("status");
    const commands = await texts("cmdline");
    const uids = new Map(
      [...statuses].map(([pid, text]) => [pid, Number(/\nUid:\s+\d+\s+(\d+)/.exec(text)?.[1] ?? 0)]),
    );
    await this.#users.learn([...uids.values()]);
    return candidates.flatMap(({ process: { pid, name, state, threads, ticks }, cpu }) => {
      const status = statuses.get(pid);
      if (status === undefined) return [];
      const rss = Number(/\nVmRSS:\s+(\d+)/.exec(status)?.[1] ?? 0) * 1024;
      const words = (commands.get(pid) ?? "").slice(0, MAX_COMMAND).replaceAll("\0", " ").trimEnd();
      const user = this.#users.of(uids.get(pid));
      const cpuSeconds = ticks / TICKS_PER_SECOND;
      return new wire.ProcessRow({
        pid,
        user,
        cpu,
        rss,
        name,
        command: words || `[${name}]`,
        state,
        threads,
        cpuSeconds,
      });
    });
  }
}
