import type { Command } from "commander";
import type { NodeResult, Run } from "../../client/events.ts";
import {
  killSession,
  listSessions,
  removeSession,
  type SessionRow,
  sendToSession,
  sessionLogs,
  startSession,
} from "../../client/session/index.ts";
import { UsageError } from "../../proto/errors.ts";
import { commandOf, splitOperands } from "../command-line.ts";
import { withClient } from "../connected.ts";
import { showRun } from "../output/show.ts";
import { exitStatusOf, summarise, titleOf } from "../output/summary.ts";
import { type Column, printRows } from "../output/table.ts";
import { print, Writer } from "../output/writer.ts";
import { addTargetOptions, addVariable, reachOf, selectionOf, type TargetFlags } from "../target-options.ts";

interface JsonFlag {
  json?: boolean;
}

interface StartFlags extends TargetFlags, JsonFlag {
  name: string;
  shell?: boolean;
  env?: Record<string, string>;
  cwd?: string;
}

const COLUMNS: Column<SessionRow>[] = [
  { title: "NAME", cell: (row) => row.name },
  { title: "NODE", cell: (row) => row.node },
  { title: "STATE", cell: (row) => row.state },
  { title: "EXIT", cell: (row) => row.signal ?? row.exitCode },
  { title: "OWNER", cell: (row) => row.owner },
  { title: "STARTED", cell: (row) => row.startedAt.toISOString().replace(/\.\d+/, "") },
  { title: "COMMAND", cell: (row) => (row.error ? `${row.command} (${row.error})` : row.command) },
];
const NAME = "the session; admins may say OWNER/NAME";
const NODES = "some of its nodes (default: all)";
const JSON_HELP = "print one JSON object per node";

const examples = (...lines: string[]): string => `\nExamples:${lines.map((line) => `\n  ctl ${line}`).join("")}`;

async function report(results: NodeResult[], { json }: JsonFlag = {}): Promise<void> {
  const rows = results.map(({ node, status, transport, error }) => ({ node, status, transport, error }));
  if (json) await printRows([], rows, true);
  await print("stderr", summarise(results));
  process.exitCode = exitStatusOf(results);
}

async function start(operands: string[], flags: StartFlags): Promise<void> {
  const { before, words } = splitOperands(operands);
  const selection = selectionOf(before, flags);
  const command = commandOf(words, flags.shell === true);
  const options = { ...reachOf(flags), name: flags.name, env: flags.env, cwd: flags.cwd };
  const results = await withClient((client) => startSession(client, selection, command, options));
  const started = results.filter(({ status }) => status === "ok").map(({ node }) => node);
  if (started.length > 0) await print("stderr", `ctl: started the session ${flags.name} on ${titleOf(started)}\n`);
  await report(results, flags);
}

async function showUnlabelled(run: Run): Promise<NodeResult[]> {
  const writer = new Writer();
  const results: NodeResult[] = [];
  for await (const event of run) {
    if (event.type === "output") await writer.write(event.stream, event.data);
    if (event.type === "ended") results.push(event.result);
    if (writer.closed) break;
  }
  await writer.flush();
  return results;
}

function log(
  name: string,
  targets: string | undefined,
  { follow, json }: JsonFlag & { follow?: boolean },
): Promise<void> {
  return withClient(async (client) => {
    const unlabelled = !json && targets !== undefined && (await client.resolve(targets)).size === 1;
    const results: NodeResult[][] = [];
    for await (const run of sessionLogs(client, name, { targets, follow })) {
      results.push(
        unlabelled ? await showUnlabelled(run) : (await showRun(run, { mode: json ? "json" : "lines" })).results,
      );
    }
    await report(results.flat());
  });
}

async function send(operands: string[], flags: JsonFlag & { enter: boolean }): Promise<void> {
  const { before, words } = splitOperands(operands);
  const [name, targets, extra] = before;
  if (name === undefined || extra !== undefined || words.length === 0) {
    throw new UsageError("say what to type where, as in: ctl session send NAME [NODES] -- TEXT");
  }
  const text = words.join(" ") + (flags.enter ? "\r" : "");
  await report(await withClient((client) => sendToSession(client, name, text, targets)), flags);
}

export function define(program: Command): void {
  const session = program
    .command("session")
    .description("keep terminals running on nodes while you are away")
    .addHelpText(
      "after",
      examples("session start @oss --name fsck -- e2fsck -f /dev/sdb", "session ls", "attach fsck oss3"),
    );
  const starting = session
    .command("start")
    .description("start a detached terminal on each node")
    .usage("TARGETS --name NAME [options] -- COMMAND")
    .argument("[operands...]")
    .requiredOption("--name <name>", "what to call the session");
  addTargetOptions(starting)
    .option("--shell", "join the words into one shell line, as ssh does")
    .option("-e, --env <KEY=VALUE>", "set a variable for the command", addVariable)
    .option("--cwd <folder>", "start there, not in the account's home")
    .option("-A, --forward-agent", "always on: the session can use your ssh-agent during `ctl attach -A`")
    .option("--json", JSON_HELP)
    .addHelpText(
      "after",
      examples("session start @oss --name fsck -- e2fsck -f /dev/sdb", "session start n1 --name work -- bash -l"),
    )
    .action(start);
  session
    .command("ls")
    .description("show each session's state and exit status on each node")
    .argument("[NAME]", NAME)
    .option("--json", JSON_HELP)
    .addHelpText("after", examples("session ls", "session ls fsck --json"))
    .action((name: string | undefined, { json }: JsonFlag) =>
      withClient(async (client) => printRows(COLUMNS, await listSessions(client, name), json)),
    );
  session
    .command("log")
    .description("print a session's output, also after its end")
    .argument("<NAME>", NAME)
    .argument("[NODES]", `${NODES}; the lines of a single one get no label`)
    .option("-f, --follow", "go on until the session ends")
    .option("--json", JSON_HELP)
    .addHelpText("after", examples("session log fsck", "session log fsck oss3 -f"))
    .action(log);
  session
    .command("send")
    .description("type text, and Enter, into a session")
    .usage("NAME [NODES] [options] -- TEXT")
    .argument("[operands...]")
    .option("--no-enter", "type only the text")
    .option("--json", JSON_HELP)
    .addHelpText(
      "after",
      examples("session send fsck -- y", "session send fsck 'oss[1-2]' --no-enter -- $'\\003'    # Ctrl-C"),
    )
    .action(send);
  session
    .command("kill")
    .description("end a session and free its name; its log stays")
    .argument("<NAME>", NAME)
    .argument("[NODES]", NODES)
    .option("--json", JSON_HELP)
    .addHelpText("after", examples("session kill fsck", "session kill alice/fsck oss3"))
    .action(async (name: string, targets: string | undefined, flags: JsonFlag) =>
      report(await withClient((client) => killSession(client, name, targets)), flags),
    );
  session
    .command("rm")
    .description("delete the log and status of a session that has ended")
    .argument("<NAME>", NAME)
    .argument("[NODES]", NODES)
    .option("--force", "also forget the nodes that do not answer, whatever runs there")
    .option("--json", JSON_HELP)
    .addHelpText("after", examples("session rm fsck", "session rm fsck oss7 --force"))
    .action(async (name: string, targets: string | undefined, flags: JsonFlag & { force?: boolean }) =>
      report(await withClient((client) => removeSession(client, name, { targets, force: flags.force })), flags),
    );
}
