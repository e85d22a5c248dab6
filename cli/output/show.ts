import { setTimeout as delay } from "node:timers/promises";
import type { NodeResult, Run, RunEvent } from "../../client/events.ts";
import type { Display } from "./display.ts";
import { GatherDisplay } from "./gather.ts";
import { JsonDisplay } from "./json.ts";
import { LinesDisplay } from "./lines.ts";
import { Store } from "./store.ts";
import { Writer } from "./writer.ts";

export interface ShowOptions {
  mode: "lines" | "gather" | "json";
}

export interface Shown {
  /** In node-set order. If the output was closed, only of the nodes that had ended. */
  results: NodeResult[];
  /** The reader went away before all was written. */
  outputClosed: boolean;
}

// A generator that waits for its next event cannot be left until that comes, which a quiet command may put off for ever.
const HANG_UP_MS = 1000;

function displayFor({ mode }: ShowOptions, writer: Writer, store: Store): Display {
  switch (mode) {
    case "lines":
      return new LinesDisplay(writer);
    case "gather":
      return new GatherDisplay(writer, store);
    case "json":
      return new JsonDisplay(writer, store);
  }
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
  const store = new Store();
  const display = displayFor(options, writer, store);
  const results: NodeResult[] = [];
  const events = run[Symbol.asyncIterator]();
  let complete = false;
  try {
    while (!writer.closed && !complete) {
      const next = await new Promise<IteratorResult<RunEvent> | undefined>((resolve, reject) => {
        stopWaiting = resolve;
        events.next().then(resolve, reject);
      });
      if (!next) break;
      if (next.done) complete = true;
      else if (next.value.type === "output") await display.output(next.value);
      else if (next.value.type === "ended") {
        results.push(next.value.result);
        await display.ended(next.value.result);
      }
    }
    if (complete) await display.finish?.();
  } finally {
    if (!complete) await hangUp(events);
    await store.close();
    await writer.flush();
  }
  return { results: results.sort((a, b) => a.rank - b.rank), outputClosed: writer.closed };
}
