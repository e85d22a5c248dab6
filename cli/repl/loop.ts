// The prompt of `ctl repl` and of clush.
import { createInterface } from "node:readline";
import { Readable } from "node:stream";
import type { Client } from "../../client/client.ts";
import type { Selection } from "../../client/targets.ts";
import type { NodeSet } from "../../nodeset/index.ts";
import { UsageError } from "../../proto/errors.ts";
import { signalNumber } from "../../proto/signals.ts";
import { reportFailure } from "../failure.ts";
import { runAndShow } from "../output/run-and-show.ts";
import { isTerminal } from "../output/style.ts";
import { summarise } from "../output/summary.ts";
import { print } from "../output/writer.ts";
import { History } from "./history.ts";
import { Keyboard } from "./keyboard.ts";

export interface ReplOptions {
  /** For the prompt and for messages. */
  name: string;
  gather: boolean;
  quiet?: boolean;
  /** Standard output is for JSON alone. */
  json?: boolean;
  historySize?: number;
  /** Runs a line on the nodes, shows it, and returns its exit status. */
  run(targets: string, line: string, gather: boolean): Promise<number>;
}

const ENDING = ["SIGINT", "SIGTERM", "SIGHUP"] as const;

class Prompt {
  #gather: boolean;

  constructor(
    private readonly client: Client,
    private readonly selection: Selection,
    private readonly options: ReplOptions,
    private nodes: NodeSet,
    private readonly typed: boolean,
  ) {
    this.#gather = options.gather;
  }

  /** Piped lines keep standard output for results. */
  say(text: string): Promise<void> {
    return print(this.typed && !this.options.json ? "stdout" : "stderr", `${text}\n`);
  }

  /** Returns the exit status if the line was a command. */
  async obey(line: string): Promise<number | undefined> {
    const [mark = "", rest] = [line[0], line.slice(1).trim()];
    if (line === "=") {
      this.#gather = !this.#gather;
      if (!this.options.quiet) await this.say(`Switching to ${this.#gather ? "gathered" : "standard"} output format`);
      return undefined;
    }
    if (mark === "!") return this.#runHere(rest);
    if (!"?@+-".includes(mark)) return this.options.run(String(this.nodes), line, this.#gather);
    if (mark !== "?") {
      const { source, groupsConf } = this.selection;
      const named = await this.client.resolve({ targets: rest, source, groupsConf });
      this.nodes = mark === "@" ? named : mark === "+" ? this.nodes.union(named) : this.nodes.difference(named);
    }
    await this.say(`Working with nodes: ${this.nodes}`);
    return undefined;
  }

  async #runHere(line: string): Promise<number> {
    const mode = this.options.json ? "json" : "lines";
    const { results, exitStatus } = await runAndShow(this.client, "LOCAL", line, { via: "local" }, { mode });
    await print("stderr", summarise(results));
    return exitStatus;
  }
}

/** Notes the signals that come during `work`. One that comes before the run listens is sent again when it does. */
async function noticing<Result>(signals: Set<string>, work: () => Promise<Result>): Promise<Result> {
  const early = new Set<string | symbol>();
  const note = (signal: string): void => {
    signals.add(signal);
    if (process.listenerCount(signal) === 1) early.add(signal);
  };
  const repeat = (event: string | symbol): void => {
    if (early.delete(event)) process.nextTick(() => process.kill(process.pid, String(event)));
  };
  for (const signal of ENDING) process.on(signal, note);
  process.on("newListener", repeat);
  try {
    return await work();
  } finally {
    process.off("newListener", repeat);
    for (const signal of ENDING) process.off(signal, note);
  }
}

/** readline would hold a line of any length. No command can be as long as the limit. */
async function* shortLines(input: AsyncIterable<Buffer>): AsyncGenerator<Buffer> {
  let length = 0;
  for await (const piece of input) {
    const last = Math.max(piece.lastIndexOf("\n"), piece.lastIndexOf("\r"));
    length = last < 0 ? length + piece.length : piece.length - last;
    if (length > 1024 * 1024) throw new UsageError("a line of the input is longer than the limit of 1 MiB");
    yield piece;
  }
}

/** Returns the status of the last command that was typed, or the largest of those that were piped. */
export async function repl(client: Client, selection: Selection, options: ReplOptions): Promise<number> {
  const nodes = await client.resolve(selection);
  if (nodes.size === 0) throw new UsageError("the node set is empty: there is no node to run on");
  const keyboard = (await isTerminal(0)) ? new Keyboard(new History(options.historySize)) : undefined;
  const prompt = new Prompt(client, selection, options, nodes, keyboard !== undefined);
  const piped = keyboard
    ? undefined
    : createInterface({ input: Readable.from(shortLines(process.stdin)) })[Symbol.asyncIterator]();
  if (keyboard && !options.quiet) await prompt.say("Enter 'quit' to leave this interactive mode");
  if (keyboard) await prompt.obey("?");
  let status = 0;
  for (;;) {
    const given: string | undefined = await (keyboard?.read(`${options.name}> `) ?? (await piped?.next())?.value);
    const line = given?.trim();
    if (line === undefined || /^(quit|exit)$/i.test(line)) return status;
    if (line === "" || line.startsWith("#")) continue;
    const signals = new Set<string>();
    const own = await noticing(signals, () => prompt.obey(line)).catch((error: unknown) => {
      // After a change of nodes that failed, the lines that were meant to follow it would run on the wrong ones.
      if (!keyboard) throw error;
      keyboard.discard();
      return reportFailure(error, false, options.name);
    });
    if (own !== undefined) status = keyboard ? own : Math.max(status, own);
    if (keyboard && signals.delete("SIGINT")) keyboard.discard();
    for (const signal of signals) return 128 + signalNumber(signal);
  }
}
