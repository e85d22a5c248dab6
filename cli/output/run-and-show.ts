// What a front end calls to run a command and show it.
import type { Client } from "../../client/client.ts";
import { clientOf, clusterOf, connect } from "../../client/public/connect.ts";
import { activeOf } from "../../client/public/run.ts";
import type { Run, RunEvent } from "../../client/public/types/operations.ts";
import type { RunOptions } from "../../client/public/types/options.ts";
import type { Selection } from "../../client/targets.ts";
import { forwardInterrupts } from "../interrupts.ts";
import type { ShowOptions } from "./options.ts";
import { type Shown, showRun } from "./show.ts";
import { exitStatusOf } from "./summary.ts";
import { sharingPrompter } from "./terminal-turns.ts";

// What a shell reports of a process that SIGPIPE ended. The nodes' own statuses are not known by then.
const OUTPUT_CLOSED = 141;

export interface Ran extends Shown {
  /** The reader went away before every node had ended, so there is nothing to sum up. */
  cutShort: boolean;
  /** As `ctl run` exits. */
  exitStatus: number;
}

/** Lends a client whose questions take turns with the progress line. */
export async function withShowingClient<Result>(use: (client: Client) => Promise<Result>): Promise<Result> {
  const cluster = await connect({ prompter: sharingPrompter() });
  return use(clientOf(cluster)).finally(() => cluster.close());
}

/** A program that stops reading lets the run go on. A pipeline that does must close the commands' pipes. */
function asPipe(run: Run): Pick<Run, "nodes"> & AsyncIterable<RunEvent> {
  const events = run[Symbol.asyncIterator]();
  const hangUp = async (): Promise<IteratorResult<RunEvent>> => {
    await Promise.all([activeOf(run)[Symbol.asyncIterator]().return?.(), events.return?.()]);
    return { done: true, value: undefined };
  };
  return { nodes: run.nodes, [Symbol.asyncIterator]: () => ({ next: () => events.next(), return: hangUp }) };
}

/** Runs a command and shows its output, passing Ctrl-C on while it lasts. The summary is left to the caller. */
export async function runAndShow(
  client: Client,
  selection: string | Selection,
  command: string | readonly string[],
  runOptions: RunOptions,
  showOptions: Omit<ShowOptions, "signal">,
): Promise<Ran> {
  const { mode, mergeErrors, outdir, errdir } = showOptions;
  if ((outdir ?? errdir) !== undefined) await (await import("./folders.ts")).prepareFolders(showOptions);
  // Only one pipe on the node keeps the two streams in their true order.
  const sent = mergeErrors && typeof command === "string" && command.trim() ? `exec 2>&1; ${command}` : command;
  const run = await clusterOf(client).run(selection, sent, { ...runOptions, maxOutputBytes: 0 });
  const giveUp = mode === "lines" || mode === "json" ? undefined : new AbortController();
  const stopForwarding = forwardInterrupts(activeOf(run), client, giveUp && (() => giveUp.abort()));
  try {
    const shown = await showRun(asPipe(run), { progress: "auto", ...showOptions, signal: giveUp?.signal });
    const cutShort = shown.outputClosed && shown.results.length < run.nodes.length;
    return { ...shown, cutShort, exitStatus: Math.max(cutShort ? OUTPUT_CLOSED : 0, exitStatusOf(shown.results)) };
  } finally {
    stopForwarding();
  }
}
