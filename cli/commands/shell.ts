import type { Command } from "commander";
import { UsageError } from "../../proto/errors.ts";
import { selectionOf } from "../target-options.ts";
import { addProcessOptions, execOptionsOf, type ProcessFlags } from "../terminal/options.ts";
import { standIn } from "../terminal/stand-in.ts";
import { openStreams } from "../terminal/streams.ts";

const LOGIN_SHELL = ["-"];

const EXAMPLES = `
Of several nodes, the least loaded is taken. Enter ~ . hangs up.

Examples:
  ctl shell oss3
  ctl shell @login -A
  ctl shell mds1 -l root --cwd /etc`;

async function execute(operands: string[], flags: ProcessFlags): Promise<void> {
  if (process.argv.includes("--") && operands.length > 1) {
    throw new UsageError("ctl shell takes no command: use ctl exec NODE -- COMMAND");
  }
  const request = { selection: selectionOf(operands, flags), command: LOGIN_SHELL, options: execOptionsOf(flags) };
  // A login must not wait behind jobs or for a drained node.
  const options = { ...request.options, queue: null };
  await standIn({ ...request, options, streams: await openStreams(flags), verbose: flags.verbose, escape: true });
}

export function define(program: Command): void {
  const shell = program.command("shell").description("log in to a node").usage("NODE [options]").argument("[node...]");
  addProcessOptions(shell)
    .option("--cwd <folder>", "start there, not in the account's home")
    .addHelpText("after", EXAMPLES)
    .action(execute);
}
