// GNU Queue's two commands, onto exec and submit.
import { fstatSync } from "node:fs";
import { userInfo } from "node:os";
import { basename } from "node:path";
import { isatty } from "node:tty";
import type { Command } from "commander";
import { inheritedContext } from "../../client/inherit.ts";
import type { ProcessSpec } from "../../client/transport.ts";
import { UsageError } from "../../proto/errors.ts";
import { checkName } from "../../proto/names.ts";
import { VERSION } from "../../proto/version.ts";
import { commandOf, refuseMangledArguments } from "../command-line.ts";
import { withClient } from "../connected.ts";
import { standIn } from "../terminal/stand-in.ts";
import { openStreams, type StreamFlags } from "../terminal/streams.ts";
import { sayUnused, toolParser, waitNotice } from "./queue-parser.ts";

interface Wishes {
  host?: string;
  /** Another host will do if this one is down. */
  robust?: boolean;
  spool?: "now" | "wait";
  spooldir?: string;
  pty?: "half" | "full" | "none";
  batch?: boolean;
}

const QUEUE_EXAMPLES = `
  queue -- emacs -nw
  queue -i -w -n -- hostname
  queue -H n7 -- ./solve < in.dat > out.dat
  queue -q -r -d big_job -- ./big_job input`;

const QSH_EXAMPLES = `
  qsh n1 uname -r
  qsh + 'make -j8 && make check'
  rsync -a -e qsh data/ n1:/scratch/data/`;

/** Of options that contradict each other, the last holds. */
function addOptions(parser: Command, wishes: Wishes): Command {
  const toggles: [string, string, Wishes][] = [
    ["-i, --immediate", "use the queue now (the default)", { spool: "now" }],
    ["-q, --queue", "use the queue wait", { spool: "wait" }],
    ["-o, --half-pty", "use a pty, and keep standard error apart", { pty: "half" }],
    ["-p, --full-pty", "use a pty, unless input and output are both redirected", { pty: "full" }],
    ["-n, --no-pty", "use pipes", { pty: "none" }],
    ["-w, --wait", "stand in for the command until it ends (the default)", { batch: false }],
    ["-r, --batch", "print a job id and return; the result is mailed to $MAILTO, or to you", { batch: true }],
  ];
  for (const [flags, help, wish] of toggles) {
    const option = parser.createOption(flags, help);
    parser.addOption(option).on(`option:${option.name()}`, () => Object.assign(wishes, wish));
  }
  return parser
    .option("-d, --spooldir <name>", "use this queue", (spooldir) => Object.assign(wishes, { spooldir }))
    .version(`${parser.name()} (ctl) ${VERSION}`, "-v, --version");
}

function streamFlagsOf({ pty }: Wishes): StreamFlags {
  if (pty === undefined) return {};
  return pty === "half" ? { halfPty: true } : { tty: pty === "full" && (isatty(0) || isatty(1)) };
}

function placeOf({ host = "+", robust, spool = "now", spooldir }: Wishes): {
  queue: string;
  targets: string;
  prefer?: string;
} {
  const queue = spooldir === undefined ? spool : basename(spooldir);
  if (queue === "") throw new UsageError("-d needs the name of a queue");
  if (host === "+") return { queue, targets: "*" };
  checkName("node", host);
  return robust ? { queue, targets: `*,${host}`, prefer: host } : { queue, targets: host };
}

async function submit(tool: string, command: ProcessSpec["command"], wishes: Wishes): Promise<number> {
  if (wishes.pty === "half" || wishes.pty === "full") sayUnused(tool, "a pty", "a batch job has no terminal");
  const input = fstatSync(0);
  if (input.isFIFO() || (input.isFile() && input.size > 0)) {
    sayUnused(tool, "standard input", "a batch job has none; redirect it within a quoted command line");
  }
  const { submitJob } = await import("../../client/jobs/submit.ts");
  const mail = [process.env.MAILTO || userInfo().username];
  const options = { ...inheritedContext(), ...placeOf(wishes), mail };
  console.log((await withClient((client) => submitJob(client, command, options))).id);
  return 0;
}

async function start(tool: string, command: ProcessSpec["command"], wishes: Wishes): Promise<number> {
  refuseMangledArguments();
  if (wishes.batch) return submit(tool, command, wishes);
  const { targets, queue, prefer } = placeOf(wishes);
  // Over ssh, the limits of the queue that was asked for would not hold.
  const via = queue === "now" ? "auto" : "bus";
  return standIn({
    selection: { targets },
    command,
    options: { ...inheritedContext(), queue, prefer, via, onWait: waitNotice(tool, queue) },
    streams: await openStreams(streamFlagsOf(wishes)),
  });
}

export async function queueMain(argv: string[]): Promise<number> {
  const wishes: Wishes = {};
  const on = (robust: boolean) => (host: string) => Object.assign(wishes, { host, robust });
  const parser = toolParser("queue", "[options] -- COMMAND...", QUEUE_EXAMPLES)
    .option("-h, --host <host>", "run on this host", on(false))
    .option("-H, --robust-host <host>", "run on this host if it is up, else on the best one", on(true));
  addOptions(parser, wishes).parse(argv, { from: "user" });
  return start("queue", commandOf(parser.args, false), wishes);
}

export async function qshMain(argv: string[]): Promise<number> {
  const wishes: Wishes = { pty: "none" };
  const operandsOf = (words: string[]): string[] => {
    const parser = toolParser("qsh", "[options] HOST|+ COMMAND...", QSH_EXAMPLES);
    parser.option("-l <account>", "has no effect, as in GNU Queue", (account) =>
      sayUnused("qsh", `-l ${account}`, "the command runs as your usual account; `ctl exec --rsh` can change it"),
    );
    return addOptions(parser, wishes).parse(words, { from: "user" }).args;
  };
  const [host, ...rest] = operandsOf(argv);
  // As with rsh, options may also follow the host, which is where MPI launchers put them.
  const words = operandsOf(rest);
  if (host === undefined || words.length === 0) {
    throw new UsageError("give a host, or + for any, and a command, as in: qsh + hostname");
  }
  return start("qsh", commandOf(words, true), { ...wishes, host });
}
