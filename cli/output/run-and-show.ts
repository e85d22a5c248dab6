// What a front end calls to run a command and show it.
import { type Client, connect, type RunOptions } from "../../client/client.ts";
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
  const client = await connect({ prompter: sharingPrompter() });
  return use(client).finally(() => client.close());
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
  const run = await client.run(selection, sent, runOptions);
  const giveUp = mode === "lines" || mode === "json" ? undefined : new AbortController();
  const stopForwarding = forwardInterrupts(run, client, giveUp && (() => giveUp.abort()));
  try {
    const shown = await showRun(run, { progress: "auto", ...showOptions, signal: giveUp?.signal });
    const cutShort = shown.outputClosed && shown.results.length < run.nodes.length;
    return { ...shown, cutShort, exitStatus: Math.max(cutShort ? OUTPUT_CLOSED : 0, exitStatusOf(shown.results)) };
  } finally {
    stopForwarding();
  }
}
