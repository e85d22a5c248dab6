import { isatty } from "node:tty";
import type { Command } from "commander";
import type { Client } from "../../client/client.ts";
import type { NodeResult } from "../../client/events.ts";
import { type Attachment, attachSession } from "../../client/session/index.ts";
import { UsageError } from "../../proto/errors.ts";
import { withClient } from "../connected.ts";
import { printable } from "../output/printable.ts";
import { exitStatusOf, summarise } from "../output/summary.ts";
import { print, Writer } from "../output/writer.ts";
import { untilEscape } from "../terminal/escape.ts";
import { openTerminal } from "../terminal/local.ts";

interface AttachFlags {
  readOnly?: boolean;
  forwardAgent?: boolean;
}

// SIGHUP is not among them: it means that this terminal has closed, which is what a session is there to survive.
const FORWARDED = ["SIGINT", "SIGTERM", "SIGQUIT", "SIGUSR1", "SIGUSR2"] as const;
const CTRL_C = 3;

const csi = (...codes: string[]): string => codes.map((code) => `\x1b[${code}`).join("");
const keepingCursor = (text: string): string => `\x1b7${text}\x1b8`;
// Leaves the alternate screen and the scroll region; turns off mouse, focus and paste reports, application keys,
// insertion and line drawing; turns on wrapping and the cursor.
const PLAIN_MODES =
  keepingCursor(csi("?1047l", "r")) +
  csi("?9;1000;1002;1003;1004;1005;1006;1015;2004l", "?1l", "4l", "?7h", "?25h", "0m") +
  "\x1b>\x1b(B\x0f";

// It is pushed into the cursor's line and pulled out again, so that the output can go on without a repaint.
const NOTICE = "[ctl: reconnecting]";
const SHOW_NOTICE = keepingCursor(csi(`${NOTICE.length}@`, "?7l", "0;7m") + NOTICE + csi("?7h"));
const HIDE_NOTICE = csi(`${NOTICE.length}P`);

const EXAMPLES = `
Enter ~ . detaches, and the session goes on. Enter ~ ~ types one ~.

Examples:
  ctl attach fsck oss3
  ctl attach work -A
  ctl attach alice/fsck oss3 --read-only`;

async function type(input: AsyncIterable<Uint8Array>, attachment: Attachment, readOnly: boolean): Promise<void> {
  for await (const data of input) {
    if (readOnly && data.includes(CTRL_C)) attachment.detach();
    await attachment.write(data);
  }
}

/** Resolves to the session's end, or to nothing after detaching. */
async function view(
  client: Client,
  name: string,
  node: string | undefined,
  flags: AttachFlags,
): Promise<NodeResult | undefined> {
  const { readOnly = false, forwardAgent } = flags;
  const sshAgent = forwardAgent ? process.env.SSH_AUTH_SOCK : undefined;
  if (forwardAgent && !sshAgent) throw new UsageError("-A needs an ssh-agent, and SSH_AUTH_SOCK is not set");
  const terminal = openTerminal();
  const writer = new Writer(() => attachment.detach());
  const onScreen = isatty(1);
  let shown = false;
  let noticeShown = false;
  const attachment = await attachSession(client, name, {
    node,
    readOnly,
    sshAgent,
    terminal: terminal?.spec(),
    output(data) {
      shown = true;
      return writer.write("stdout", data);
    },
    reconnecting(reason) {
      noticeShown = onScreen;
      if (onScreen) void writer.write("stdout", SHOW_NOTICE);
      else void writer.write("stderr", `ctl: reconnecting: ${printable(reason)}\n`);
    },
    attached() {
      if (noticeShown) void writer.write("stdout", HIDE_NOTICE);
      noticeShown = false;
      // Not before: ssh may have to ask for a password.
      terminal?.enterRaw();
    },
  });
  terminal?.onResize((columns, rows) => attachment.resize(columns, rows));
  for (const signal of FORWARDED) {
    // A signal that cannot be passed on must still be able to end ctl.
    const detach = (): void => attachment.detach();
    process.on(signal, () => (readOnly || !attachment.connected ? detach() : attachment.signal(signal).catch(detach)));
  }
  process.on("SIGHUP", () => attachment.detach());
  const input = terminal ? untilEscape(terminal.input(), () => attachment.detach()) : process.stdin;
  type(input, attachment, readOnly).catch(() => attachment.detach());
  try {
    return await attachment.ended;
  } finally {
    if (shown && onScreen) await writer.write("stdout", `${PLAIN_MODES}\r\n`);
    await writer.flush().finally(() => terminal?.restore());
  }
}

async function attach(name: string, node: string | undefined, flags: AttachFlags): Promise<void> {
  const result = await withClient((client) => view(client, name, node, flags));
  await print("stderr", result ? summarise([result]) : `ctl: detached from ${name}\n`);
  // A read of standard input is still waiting.
  process.exit(result ? exitStatusOf([result]) : 0);
}

export function define(program: Command): void {
  program
    .command("attach")
    .description("show a session's screen on one node, and type into it")
    .argument("<NAME>", "the session; admins may say OWNER/NAME")
    .argument("[NODE]", "needed if the session is on several")
    .option("-r, --read-only", "only watch; Ctrl-C detaches too")
    .option("-A, --forward-agent", "let the session use your ssh-agent while you are attached")
    .addHelpText("after", EXAMPLES)
    .action(attach);
}
