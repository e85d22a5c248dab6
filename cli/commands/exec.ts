import type { Command } from "commander";
import type { ExecOptions } from "../../client/exec.ts";
import { inheritedContext } from "../../client/inherit.ts";
import { UsageError } from "../../proto/errors.ts";
import { parseDuration } from "../../proto/quantities.ts";
import { commandOf, splitOperands } from "../command-line.ts";
import { selectionOf } from "../target-options.ts";
import { addProcessOptions, execOptionsOf, folderOf, type ProcessFlags } from "../terminal/options.ts";
import { type Request, standIn } from "../terminal/stand-in.ts";
import { openStreams } from "../terminal/streams.ts";

interface ExecFlags extends ProcessFlags {
  queue?: string;
  shell?: boolean;
  rsh?: boolean;
  cleanEnv?: boolean;
  timeout?: number;
}

const EXAMPLES = `
The command gets your variables, working folder, umask, nice value and limits. Signals, Ctrl-Z, fg and bg act on it,
and ctl ends as it ends. After --, one word is a shell line, and several words are an exact argument vector.

Examples:
  ctl exec n1 -- vim notes.txt
  ctl exec @compute -v -- make -j8
  ctl exec @compute --prefer n7 -- ./solve < in.dat > out.dat &
  ctl exec @compute -q wait -- ./render scene7
  ctl exec mds1 -l root --cwd /var/log -- 'tar c messages*' | tar x
  rsync -a -e 'ctl exec --rsh --' data/ n1:data/`;

function asLocal(before: string[], words: string[], flags: ExecFlags): Omit<Request, "streams"> {
  const selection = selectionOf(before, flags);
  const command = commandOf(words, flags.shell === true);
  const context = inheritedContext(folderOf(flags.cwd), flags);
  return { selection, command, options: { ...execOptionsOf(flags), ...context } };
}

/** Programs such as rsync put `[-l ACCOUNT] NODE WORD...` after the remote shell that they are given. */
function asRemoteShell(before: string[], words: string[], flags: ExecFlags): Omit<Request, "streams"> {
  const [user, [node, ...line]] = words[0] === "-l" ? [words[1], words.slice(2)] : [flags.user, words];
  if (before.length > 0 || !node) throw new UsageError("with --rsh, the node comes after --: --rsh -- NODE COMMAND");
  const options: ExecOptions = { ...execOptionsOf(flags), user, cwd: folderOf(flags.cwd) };
  return { selection: selectionOf([node], flags), command: commandOf(line, true), options };
}

async function execute(operands: string[], flags: ExecFlags): Promise<void> {
  const { before, words } = splitOperands(operands);
  const request = (flags.rsh ? asRemoteShell : asLocal)(before, words, flags);
  // A remote shell carries a copy or a login, which must not wait behind jobs or for a drained node.
  const queue = flags.queue ?? (flags.rsh ? null : undefined);
  const options = { ...request.options, timeoutMs: flags.timeout, queue };
  await standIn({ ...request, options, streams: await openStreams(flags), verbose: flags.verbose });
}

export function define(program: Command): void {
  const exec = program
    .command("exec")
    .description("run one command on the least loaded of the nodes, as if it ran here")
    .usage("TARGETS [options] -- COMMAND")
    .argument("[operands...]");
  addProcessOptions(exec)
    .option("-q, --queue <name>", "wait for a slot in this queue (default: now)")
    .option("--clean-env", "carry none of your variables over")
    .option("--cwd <folder>", "start there, not in your working folder; '~' is the account's home")
    .option("-n, --nostdin", "do not read standard input")
    .option("-u, --timeout <duration>", "end the command and all it started after this long", parseDuration)
    .option("--shell", "join the words into one shell line, as ssh does")
    .option("--rsh", "act as a remote shell: -- [-l ACCOUNT] NODE WORD..., with nothing carried over")
    .addHelpText("after", EXAMPLES)
    .action(execute);
}
