import { existsSync } from "node:fs";
import { CommanderError } from "commander";
import type { Client, RunOptions } from "../../client/client.ts";
import type { Selection } from "../../client/targets.ts";
import { CtlError, messageOf, UsageError } from "../../proto/errors.ts";
import { refuseMangledArguments } from "../command-line.ts";
import { withClient } from "../connected.ts";
import { runAndShow } from "../output/run-and-show.ts";
import { isTerminal } from "../output/style.ts";
import { sharingPrompter } from "../output/terminal-turns.ts";
import { print } from "../output/writer.ts";
import { redirectedInput } from "../stdin.ts";
import { Config } from "./clush-conf.ts";
import { gathers, showOptionsOf } from "./clush-display.ts";
import { exitStatusFor, exitsOf, type Manner, unfinishedOf } from "./clush-messages.ts";
import { type Flags, parseArguments } from "./clush-options.ts";
import { reachOf, selectionOf, usesSshpass, withSshpass } from "./clush-reach.ts";

interface Call {
  client: Client;
  flags: Flags;
  config: Config;
  manner: Manner;
  options: RunOptions;
  /** Of a run mode: the first line of every command's input. */
  password?: string;
}

const COMMAND_ONLY = ["dshbak", "B", "L", "N", "diff", "regroup", "outdir", "errdir", "progress"] as const;
const NOT_LOCAL = ["user", "options", "connect_timeout", "topology"] as const;

function warningsOf({ flags, config, manner, options }: Call): string[] {
  const copies = flags.copy || flags.rcopy;
  const idle = (keys: readonly (keyof Flags)[], where: string): string[] =>
    keys.filter((key) => flags[key]).map((key) => `${key.length > 1 ? "--" : "-"}${key} does not apply ${where}`);
  const paths = [...(flags.w ?? []), ...(flags.x ?? [])].filter((nodes) => manner.verbosity > 0 && existsSync(nodes));
  return [
    ...config.unapplied(manner.verbosity > 1),
    ...(copies ? idle(COMMAND_ONLY, "to a copy") : idle(["dest", "p"], "without --copy or --rcopy")),
    ...(copies && config.text("command_prefix") ? ["command_prefix does not apply to a copy: use --sudo"] : []),
    ...(options.via === "local" ? idle(NOT_LOCAL, "to a local command") : []),
    ...paths.map((path) => `the local path '${path}' exists: was the node set expanded by the shell?`),
  ];
}

async function* after(password: string, input: RunOptions["input"]): AsyncGenerator<Uint8Array> {
  yield Buffer.from(`${password}\n`);
  if (input) yield* input;
}

async function runLine(call: Call, selection: Selection, line: string, gather: boolean, own = false): Promise<number> {
  const { client, flags, config, manner, password } = call;
  const given = own && !flags.nostdin ? await redirectedInput() : undefined;
  const options = { ...call.options, input: password === undefined ? given : after(password, given) };
  const show = { ...showOptionsOf(client, flags, config, manner, gather), statusOnEnter: own && !flags.nostdin };
  const command = [...config.words("command_prefix"), line].join(" ");
  const { results, cutShort, exitStatus } = await runAndShow(client, selection, command, options, show);
  if (cutShort) return exitStatus;
  await print("stderr", (show.mode === "lines" ? "" : exitsOf(results, manner)) + unfinishedOf(results));
  return exitStatusFor(results, manner);
}

async function interact(call: Call, selection: Selection): Promise<number> {
  const { client, flags, config, manner } = call;
  if (flags.nostdin) throw new UsageError("illegal option `--nostdin' in that case");
  const { repl } = await import("../repl/loop.ts");
  const status = await repl(client, selection, {
    name: "clush",
    gather: gathers(flags),
    quiet: manner.verbosity === 0,
    historySize: config.number("history_size", /^-?\d+$/),
    run: (targets, line, gather) => runLine(call, { targets }, line, gather),
  });
  return manner.maxrc ? status : 0;
}

/** With -v, the picked nodes are told before the run, so they are settled here. */
async function announce({ client, flags, manner, options }: Call, selection: Selection): Promise<Selection> {
  if (manner.verbosity < 2) return selection;
  let settled = selection;
  if (selection.pick) {
    settled = { ...selection, targets: String(await client.resolve(selection)), hostFiles: [], pick: undefined };
    await print("stdout", `Picked random nodes: ${settled.targets}\n`);
  }
  if (flags.mode) await print("stdout", `[${flags.mode}] run mode activated\n`);
  for (const { node, transport, detail } of manner.verbosity > 2 ? await client.ways(settled, options) : []) {
    await print("stderr", `clush: ${node}: ${transport ?? "no way"}: ${detail}\n`);
  }
  return settled;
}

async function perform(call: Call, words: string[]): Promise<number> {
  const { client, flags, config, manner, options } = call;
  const selection = await announce(call, await selectionOf(flags, client));
  for (const warning of warningsOf(call)) await print("stderr", `clush: ${warning}\n`);
  const copies = flags.copy || flags.rcopy;
  if (!copies && config.isOn("password_prompt") && !usesSshpass(config)) {
    call.password = await sharingPrompter().secret("Password: ");
    if (call.password === undefined) throw new CtlError("password_prompt needs a terminal to ask on");
  }
  if (!copies && words.length === 0 && (await isTerminal(0))) return interact(call, selection);
  // The run itself passes these on. Without -S, nothing else would tell a script that it was cut off.
  let stopped = 0;
  const note = (signal: NodeJS.Signals, status: number): void => {
    process.on(signal, () => {
      stopped = status;
      if (process.listenerCount(signal) === 1) process.exit(status);
    });
  };
  note("SIGHUP", 129);
  note("SIGINT", 130);
  note("SIGTERM", 143);
  // With no command, ssh starts a shell that reads standard input.
  const line = words.join(" ") || (options.via === "local" ? ":" : 'exec "$SHELL"');
  const copy = { selection, sources: words, flags, options, manner };
  const status = copies
    ? exitStatusFor(await (await import("./clush-copy.ts")).copyFiles(client, copy), manner)
    : await runLine(call, selection, line, gathers(flags), true);
  if (stopped === 130) await print("stderr", "Keyboard interrupt.\n");
  return stopped || status;
}

/** ClusterShell's clush, given the words after its name. */
export async function main(argv: string[]): Promise<number> {
  let debug = false;
  try {
    refuseMangledArguments();
    const { flags, words } = parseArguments(argv);
    debug = flags.debug === true;
    const config = new Config(flags);
    const manner = { verbosity: config.number("verbosity") ?? 1, maxrc: config.isOn("maxrc") };
    const timeoutMs = config.milliseconds("command_timeout");
    const placeholders = flags.copy || flags.rcopy ? undefined : true;
    const options = { ...reachOf(flags, config), timeoutMs, placeholders };
    const prompter = withSshpass(sharingPrompter(), config);
    return await withClient((client) => perform({ client, flags, config, manner, options }, words), prompter);
  } catch (error) {
    if (error instanceof CommanderError) return error.exitCode === 0 ? 0 : 2;
    // To clush, an unknown group is an empty one, and no node to run on is a usage error.
    const usage = error instanceof UsageError || messageOf(error).includes("unknown group @");
    console.error(debug ? error : `${usage ? "clush: error" : "ERROR"}: ${messageOf(error)}`);
    return usage ? 2 : 1;
  }
}
