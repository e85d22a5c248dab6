// What push and pull share: a copy is a few runs in a row, and each node ends with one result for them all.
import { fold } from "../../nodeset/index.ts";
import type { Client } from "../client.ts";
import type { NodeResult } from "../events.ts";
import type { Reach } from "../reach.ts";
import type { Selection } from "../targets.ts";
import { bytesOf } from "./path.ts";

export interface CopyProgress {
  bytes: number;
  /** Null for a pull, whose size is not known beforehand. */
  totalBytes: number | null;
}

export interface CopyOptions extends Reach {
  /** Keep modes and modification times. */
  preserve?: boolean;
  onProgress?: (progress: CopyProgress) => void;
  /** Stops the copy. It still resolves, with a result for each node. */
  signal?: AbortSignal;
}

export interface Counts {
  /** Files and links written, and their size. */
  files: number;
  bytes: number;
  /** Files and links that were there already. */
  unchanged: number;
}

export interface CopyResult extends NodeResult, Counts {}

export interface Step {
  /** The script's `$0`, and the paths: all that the audit log shows. */
  words: string[];
  script: string;
  /** Follows the script on standard input. */
  data?: AsyncIterable<Uint8Array>;
  stallMs?: number;
  bulk?: boolean;
  output?(node: string, data: Uint8Array): void | Promise<void>;
  ended?(result: NodeResult): void | Promise<void>;
}

const MAX_COMPLAINT_BYTES = 2048;
// After an interrupt, nodes have this long to tidy up.
const TIDY_MS = 5000;

function errorOf({ error }: NodeResult, complaint: Buffer | undefined): string | null {
  const lines = (complaint?.toString() ?? "").split("\n").filter((line) => line.trim() !== "");
  return error ?? (lines.slice(0, 3).join("; ") || null);
}

async function* inputOf(script: Buffer, data: Step["data"]): AsyncGenerator<Uint8Array> {
  yield script;
  if (data) yield* data;
}

export class Transfer {
  readonly #results = new Map<string, CopyResult>();

  constructor(
    private readonly client: Client,
    private readonly selection: string | Selection,
    private readonly options: CopyOptions,
  ) {}

  get results(): CopyResult[] {
    return [...this.#results.values()].sort((a, b) => a.rank - b.rank);
  }

  /** Runs a step on these nodes, or on all that have not failed, and notes its failures. */
  async step(step: Step, only?: readonly string[]): Promise<void> {
    const first = this.#results.size === 0;
    const nodes = only ?? this.results.filter(({ status }) => status === "ok").map(({ node }) => node);
    if (!first && nodes.length === 0) return;
    if (first) this.options.signal?.throwIfAborted();
    if (this.options.signal?.aborted) {
      for (const node of nodes) this.#amend(node, { status: "skipped", exitCode: null, error: "interrupted" });
      return;
    }
    const ended = (result: NodeResult): void | Promise<void> => {
      const before = this.#results.get(result.node) ?? { ...result, durationMs: 0, files: 0, bytes: 0, unchanged: 0 };
      const durationMs = before.durationMs + result.durationMs;
      this.#results.set(result.node, { ...before, ...result, rank: before.rank, durationMs });
      return step.ended?.(result);
    };
    await this.run(first ? this.selection : fold(nodes), { ...step, ended }, this.options);
  }

  /** Runs a step whose outcome is no part of the results. */
  async run(targets: string | Selection, step: Step, options: CopyOptions): Promise<void> {
    const { signal, preserve: _preserve, onProgress: _onProgress, ...reach } = options;
    // Within braces, a script that is cut short does not run at all.
    const script = bytesOf(`{ ${step.script}\n}`);
    // One byte at a time, so that none of the data is taken.
    const reader = step.data ? `dd bs=1 count=${script.length} 2>/dev/null` : "cat";
    const line = `s=$(${reader}) && [ -n "$s" ] && eval "$s"`;
    const input = inputOf(script, step.data);
    const run = await this.client.run(targets, ["sh", "-c", line, ...step.words], {
      ...reach,
      input,
      inputStallMs: step.stallMs,
      bulkInput: step.bulk,
    });
    let timer: NodeJS.Timeout | undefined;
    const stop = (): void => {
      run.signal("SIGINT");
      timer = setTimeout(() => run.kill(), TIDY_MS);
    };
    if (signal?.aborted) stop();
    signal?.addEventListener("abort", stop);
    const complaints = new Map<string, Buffer>();
    try {
      for await (const event of run) {
        const complaint = complaints.get(event.node);
        if (event.type === "ended") {
          const { result } = event;
          await step.ended?.(result.status === "ok" ? result : { ...result, error: errorOf(result, complaint) });
        } else if (event.type === "output" && event.stream === "stdout") await step.output?.(event.node, event.data);
        else if (event.type === "output") {
          const all = Buffer.concat(complaint ? [complaint, event.data] : [event.data]);
          complaints.set(event.node, Buffer.from(all.subarray(0, MAX_COMPLAINT_BYTES)));
        }
      }
    } finally {
      clearTimeout(timer);
      signal?.removeEventListener("abort", stop);
    }
  }

  /** A failure that was found here, and not on the node. */
  fail(node: string, error: string): void {
    this.#amend(node, { status: "failed", exitCode: 1, signal: null, error });
  }

  count(node: string, more: Counts): void {
    const { files = 0, bytes = 0, unchanged = 0 } = this.#results.get(node) ?? {};
    this.#amend(node, { files: files + more.files, bytes: bytes + more.bytes, unchanged: unchanged + more.unchanged });
  }

  #amend(node: string, change: Partial<CopyResult>): void {
    const result = this.#results.get(node);
    if (result) Object.assign(result, change);
  }
}
