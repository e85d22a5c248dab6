import { setTimeout as delay } from "node:timers/promises";
import type { RunEvent as InnerEvent, NodeResult } from "../../client/events.ts";
import type { RunEvent as PublicEvent } from "../../client/public/types/operations.ts";
import type { Display } from "./display.ts";
import { LinesDisplay } from "./lines.ts";
import type { ShowOptions } from "./options.ts";
import type { Tally } from "./progress.ts";
import { Style } from "./style.ts";
import { Writer } from "./writer.ts";

type RunEvent = InnerEvent | PublicEvent;
type Run = { readonly nodes: readonly string[] } & AsyncIterable<RunEvent>;

export interface Shown {
  /** In node-set order. If the output was closed, only of the nodes that had ended. */
  results: NodeResult[];
  /** The reader went away before all was written. */
  outputClosed: boolean;
}

// A generator that waits for its next event cannot be left until that comes, which a quiet command may put off for ever.
const HANG_UP_MS = 1000;
// A run that ends sooner shows no progress line.
const QUIET_MS = 1000;

async function displayFor(run: Run, options: ShowOptions, writer: Writer): Promise<Display> {
  const { mode } = options;
  if (mode === "json") return new (await import("./json.ts")).JsonDisplay(writer);
  const style = await Style.of(options);
  const lines = new LinesDisplay(writer, style);
  if (mode === "lines") return lines;
  if (mode === "live") return new (await import("./live.ts")).LiveDisplay(run.nodes, writer, style, lines);
  return new (await import("./gather.ts")).GatherDisplay(mode, writer, style, lines);
}

/** Returns what ends it. */
function scheduleProgress(
  tally: Tally,
  writer: Writer,
  { progress = "never", statusOnEnter }: ShowOptions,
): () => void {
  if (progress === "never") return () => {};
  const forced = progress === "always";
  let ended = false;
  let stop: (() => void) | undefined;
  const start = async (): Promise<void> => {
    const { startProgress } = await import("./progress.ts");
    if (!ended) stop = startProgress(tally, writer, { forced, statusOnEnter });
  };
  const timer = setTimeout(start, forced ? 0 : QUIET_MS).unref();
  return () => {
    ended = true;
    clearTimeout(timer);
    stop?.();
  };
}

function unfinished({ nodes, results }: Tally): NodeResult[] {
  const ended = new Set(results.map(({ rank }) => rank));
  const lost = { status: "lost", exitCode: null, signal: null, transport: null, durationMs: 0, error: null } as const;
  return nodes.map((node, rank) => ({ node, rank, ...lost })).filter(({ rank }) => !ended.has(rank));
}

async function hangUp(events: AsyncIterator<RunEvent>): Promise<void> {
  const patience = new AbortController();
  try {
    await Promise.race([events.return?.(), delay(HANG_UP_MS, undefined, { signal: patience.signal })]);
  } finally {
    patience.abort();
  }
}

/** Shows a run at its reader's pace, and resolves when all is written. If the reader goes away, it hangs up. */
export async function showRun(run: Run, options: ShowOptions): Promise<Shown> {
  let stopWaiting: ((end: undefined) => void) | undefined;
  const writer = new Writer(() => stopWaiting?.(undefined));
  const { signal, mergeErrors, outdir, errdir, onEnded } = options;
  signal?.addEventListener("abort", () => stopWaiting?.(undefined));
  const bare = await displayFor(run, options, writer);
  const display = mergeErrors ? (await import("./merge.ts")).withErrorsMerged(bare) : bare;
  const folders = (outdir ?? errdir) === undefined ? undefined : new (await import("./folders.ts")).Folders(options);
  const results: NodeResult[] = [];
  const tally = { nodes: run.nodes, running: new Set<string>(), results };
  const end = async (own: NodeResult): Promise<void> => {
    const result = folders ? await folders.ended(own) : own;
    tally.running.delete(result.node);
    results.push(result);
    await display.ended(result);
    if (onEnded) await writer.write("stderr", onEnded(result) ?? "");
  };
  const events = run[Symbol.asyncIterator]();
  const stopProgress = scheduleProgress(tally, writer, options);
  let complete = false;
  try {
    while (!writer.closed && !complete && !signal?.aborted) {
      const next = await new Promise<IteratorResult<RunEvent> | undefined>((resolve, reject) => {
        stopWaiting = resolve;
        events.next().then(resolve, reject);
      });
      if (!next) break;
      if (next.done) complete = true;
      else if (next.value.type === "started") tally.running.add(next.value.node);
      else if (next.value.type === "ended") await end(next.value.result);
      else if (next.value.type === "output") {
        if (folders) await folders.output(next.value);
        await display.output(next.value);
      }
    }
    stopProgress();
    if (signal?.aborted) for (const result of unfinished(tally)) await end(result);
    if (!writer.closed) await display.finish?.();
  } finally {
    stopProgress();
    if (!complete) await hangUp(events);
    await display.close?.();
    await writer.flush();
  }
  return { results: results.sort((a, b) => a.rank - b.rank), outputClosed: writer.closed };
}
