import { isUtf8 } from "node:buffer";
import { Argument, type Command } from "commander";
import { checkLength } from "../../client/messages/lines.ts";
import { joinRun, type Message, MessageError, type MessageErrorCode } from "../../client/messages/rank.ts";
import { parseDuration } from "../../proto/quantities.ts";

const STATUSES: Record<MessageErrorCode, number> = {
  invalid: 2,
  timeout: 3,
  dead: 4,
  ended: 5,
  deadlock: 6,
  full: 7,
  unavailable: 8,
};

const EXAMPLES = `
These work within the command of a ctl run.

Examples:
  ctl msg get rank
  ctl msg send --to 0 ready            or --to 0-3,7, or --to all for every other rank
  ctl msg send --to all < settings     up to 1 MiB, of any bytes
  ctl msg recv --timeout 30s > body
  ctl msg barrier && systemctl start app

Exit statuses:
  ${Object.entries(STATUSES)
    .map(([code, status]) => `${status} ${code}`)
    .join(", ")}`;

interface Flags {
  timeout?: number;
  json?: boolean;
  sender?: boolean;
}

async function reporting(work: Promise<void>): Promise<void> {
  try {
    await work;
  } catch (error) {
    if (!(error instanceof MessageError)) throw error;
    console.error(`ctl: ${error.message}`);
    process.exit(STATUSES[error.code]);
  }
}

function print(data: string | Uint8Array): Promise<void> {
  return new Promise((resolve, reject) => {
    process.stdout.on("error", reject).write(data, (error) => (error ? reject(error) : resolve()));
  });
}

async function get(field: "rank" | "count", { json }: Flags): Promise<void> {
  // The variables serve also on a node that cannot carry messages.
  const known = process.env[field === "rank" ? "CTL_RANK" : "CTL_SIZE"] ?? "";
  const value = /^\d+$/.test(known) ? Number(known) : (await joinRun())[field];
  await print(`${JSON.stringify(json ? { [field]: value } : value)}\n`);
}

async function readBody(): Promise<Buffer> {
  const pieces: Buffer[] = [];
  let length = 0;
  for await (const piece of process.stdin) {
    pieces.push(piece);
    length += piece.length;
    checkLength(length);
  }
  return Buffer.concat(pieces);
}

async function send(body: string | undefined, to: string): Promise<void> {
  const rank = await joinRun();
  await rank.send(to, body ?? (await readBody()));
}

function shown({ from, body }: Message, { json, sender }: Flags): string | Uint8Array {
  const bytes = Buffer.from(body);
  if (!json) return sender ? Buffer.concat([Buffer.from(`${from} `), bytes]) : bytes;
  const content = isUtf8(bytes) ? { body: bytes.toString() } : { bodyBase64: bytes.toString("base64") };
  return `${JSON.stringify({ from, ...content })}\n`;
}

async function receive(flags: Flags): Promise<void> {
  await print(shown(await (await joinRun()).receive({ timeoutMs: flags.timeout }), flags));
}

export function define(program: Command): void {
  const msg = program.command("msg").description("pass messages between the ranks of a run");
  msg.addHelpText("afterAll", EXAMPLES);
  msg
    .command("get")
    .description("print this process's rank, from 0, or the number of ranks")
    .addArgument(new Argument("<field>").choices(["rank", "count"]))
    .option("--json", "print a JSON object")
    .action((field: "rank" | "count", flags: Flags) => reporting(get(field, flags)));
  msg
    .command("send")
    .description("put a message in the mailboxes of ranks")
    .argument("[body]", "the message (default: standard input)")
    .requiredOption("--to <ranks>", "a rank, a set such as 0-3,7, or all")
    .action((body: string | undefined, { to }: { to: string }) => reporting(send(body, to)));
  msg
    .command("recv")
    .description("wait for a message, and print its body unchanged")
    .option("--timeout <duration>", "give up after this long; 0 only looks", parseDuration)
    .option("--sender", "print the sender's rank and a space first")
    .option("--json", "print the sender and the body as a JSON object")
    .action((flags: Flags) => reporting(receive(flags)));
  msg
    .command("barrier")
    .description("wait until every rank is waiting here")
    .option("--timeout <duration>", "give up after this long", parseDuration)
    .action(({ timeout }: Flags) => reporting(joinRun().then((rank) => rank.barrier({ timeoutMs: timeout }))));
}
