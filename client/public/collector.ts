import type { NodeResult } from "../events.ts";
import type { RunEvent, RunResult } from "./types/operations.ts";

const SHARED_BYTES = 64 * 1024 * 1024;

interface Kept {
  pieces: Uint8Array[];
  size: number;
  dropped: number;
}

const nothing = (): Kept => ({ pieces: [], size: 0, dropped: 0 });

/** Keeps each node's result, and the start of its output. */
export class Collector {
  /** Nothing has been dropped. */
  whole = true;
  readonly #limit: number;
  readonly #kept = { stdout: new Map<number, Kept>(), stderr: new Map<number, Kept>() };
  readonly #ends: NodeResult[] = [];

  constructor(nodes: number, limit: number = Math.floor(SHARED_BYTES / nodes)) {
    this.#limit = limit;
  }

  note(event: RunEvent): void {
    if (event.type === "ended") this.#ends.push(event.result);
    if (event.type !== "output") return;
    const { rank, stream, data } = event;
    const kept = this.#kept[stream].get(rank) ?? nothing();
    this.#kept[stream].set(rank, kept);
    const count = Math.min(data.length, this.#limit - kept.size);
    // A copy, since a view would hold on to the whole buffer of a socket's read.
    if (count > 0) kept.pieces.push(Buffer.from(data.subarray(0, count)));
    kept.size += count;
    kept.dropped += data.length - count;
    this.whole &&= kept.dropped === 0;
  }

  results(): RunResult[] {
    const results = this.#ends.map((end) => {
      const out = this.#kept.stdout.get(end.rank) ?? nothing();
      const err = this.#kept.stderr.get(end.rank) ?? nothing();
      const stdoutBytes = Buffer.concat(out.pieces.splice(0));
      const stderrBytes = Buffer.concat(err.pieces.splice(0));
      const texts = { stdout: stdoutBytes.toString(), stderr: stderrBytes.toString() };
      // V8 is several times slower to add to a copy made by `...`.
      return Object.assign({}, end, texts, { stdoutBytes, stderrBytes, droppedBytes: out.dropped + err.dropped });
    });
    return results.sort((a, b) => a.rank - b.rank);
  }
}
