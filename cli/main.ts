import { Command, CommanderError } from "commander";
import { VERSION } from "../proto/version.ts";
import { refuseMangledArguments } from "./command-line.ts";
import { TOOLS } from "./compat/index.ts";
import { reportFailure } from "./failure.ts";

type Define = (program: Command) => void;

// Only the command that was asked for is loaded: start-up time is most of a short run.
const COMMANDS: Record<string, Record<string, () => Promise<{ define: Define }>>> = {
  "Run and copy:": {
    run: () => import("./commands/run.ts"),
    repl: () => import("./commands/repl.ts"),
    push: () => import("./commands/push.ts"),
    pull: () => import("./commands/pull.ts"),
    helper: () => import("./commands/helper.ts"),
  },
  "One process, and sessions:": {
    exec: () => import("./commands/exec.ts"),
    shell: () => import("./commands/shell.ts"),
    session: () => import("./commands/session.ts"),
    attach: () => import("./commands/attach.ts"),
  },
  "Jobs:": {
    submit: () => import("./commands/submit.ts"),
    job: () => import("./commands/job.ts"),
    queue: () => import("./commands/queue.ts"),
  },
  "Nodes and users:": {
    msg: () => import("./commands/msg.ts"),
    top: () => import("./commands/top.ts"),
    node: () => import("./commands/node.ts"),
    group: () => import("./commands/group.ts"),
    user: () => import("./commands/user.ts"),
    token: () => import("./commands/token.ts"),
    audit: () => import("./commands/audit.ts"),
  },
  "Text and older tools:": {
    nodeset: () => import("./commands/nodeset.ts"),
    fold: () => import("./commands/fold.ts"),
    compat: () => import("./commands/compat.ts"),
    completion: () => import("./commands/completion.ts"),
  },
  "Operating a cluster:": {
    deploy: () => import("./commands/deploy.ts"),
    enrol: () => import("./commands/enrol.ts"),
    init: () => import("./commands/init.ts"),
    gateway: () => import("./commands/gateway.ts"),
    doctor: () => import("./commands/doctor.ts"),
    renew: () => import("./commands/renew.ts"),
    backup: () => import("./commands/backup.ts"),
    restore: () => import("./commands/restore.ts"),
    dev: () => import("./commands/dev.ts"),
    broker: () => import("./commands/broker.ts"),
    controller: () => import("./commands/controller.ts"),
    agent: () => import("./commands/agent.ts"),
    keeper: () => import("./commands/keeper.ts"),
  },
};

const EXAMPLES = `
Examples:
  ctl run 'oss[1-16]' -b -- uname -r
  ctl push @oss /etc/motd
  ctl dev up 'n[1-4]'                  a cluster on this machine, to try things on`;

/** The older tool that is meant, by the link's name or after `compat`, and the words for it. */
function toolCall(): string[] | undefined {
  const [, executable = "", ...words] = process.argv;
  const link = executable.slice(executable.lastIndexOf("/") + 1);
  if (Object.hasOwn(TOOLS, link)) return [link, ...words];
  const [command, ...call] = words.slice(words[0] === "--debug" ? 1 : 0);
  return command === "compat" && Object.hasOwn(TOOLS, call[0] ?? "") ? call : undefined;
}

async function actAs([tool = "", ...argv]: string[]): Promise<void> {
  const status = await TOOLS[tool]?.(argv).catch((error: unknown) => {
    if (error instanceof CommanderError) return error.exitCode === 0 ? 0 : 2;
    return reportFailure(error, process.argv[2] === "--debug", tool);
  });
  // A read of standard input may still be waiting, and so may text for a pipe.
  const streams = [process.stdout, process.stderr];
  await Promise.all(streams.map((stream) => new Promise((done) => stream.on("error", done).write("", done))));
  process.exit(status);
}

async function main(): Promise<void> {
  const call = toolCall();
  if (call) return actAs(call);
  const program = new Command("ctl")
    .description("Run commands on the nodes of a Linux cluster.")
    .version(VERSION)
    .option("--debug", "show stack traces")
    .configureOutput({ outputError: (text, write) => write(text.replace(/^error:/, "ctl:")) })
    .addHelpText("after", EXAMPLES)
    .exitOverride();
  const asked = process.argv[2] ?? "";
  const known = Object.values(COMMANDS).some((commands) => Object.hasOwn(commands, asked));
  for (const [heading, commands] of Object.entries(COMMANDS)) {
    program.commandsGroup(heading);
    for (const [name, load] of Object.entries(commands)) if (name === asked || !known) (await load()).define(program);
  }
  program.commandsGroup("Help:").helpCommand("help [command]", "show a command's options and examples");
  try {
    refuseMangledArguments();
    await program.parseAsync();
  } catch (error) {
    if (error instanceof CommanderError) process.exit(error.exitCode === 0 ? 0 : 2);
    process.exit(reportFailure(error, program.opts().debug === true));
  }
}

void main();
