import type { Command } from "commander";
import { inheritedContext } from "../../client/inherit.ts";
import type { SubmitOptions } from "../../client/public/types/jobs.ts";
import { UsageError } from "../../proto/errors.ts";
import { parseCount, parseDuration, parseSize } from "../../proto/quantities.ts";
import { commandOf, splitOperands } from "../command-line.ts";
import { withClient } from "../connected.ts";
import { collectList } from "../jobs/list-option.ts";
import { toJson } from "../output/printable.ts";
import { print } from "../output/writer.ts";
import { addVariable, collect, selectionOf, type TargetFlags } from "../target-options.ts";
import { folderOf } from "../terminal/options.ts";

interface SubmitFlags extends Omit<SubmitOptions, "needs">, Pick<TargetFlags, "exclude" | "hostfile"> {
  cpus?: number;
  mem?: number;
  resource?: string[];
  timeout?: number;
  cleanEnv?: boolean;
  shell?: boolean;
  wait?: boolean;
  json?: boolean;
}

const EXAMPLES = `
The job gets your variables, working folder, umask, nice value and limits, and no input. It sees CTL_NODE, CTL_JOB_ID
and, in an array, CTL_ARRAY_INDEX. After --, one word is a shell line, and several words are an exact argument vector.

Examples:
  ctl submit @compute --cpus 8 --mem 4G -- make -j8
  ctl submit --array 1-1000 --wait -- './simulate --seed $CTL_ARRAY_INDEX'
  ctl submit @gpu --resource gpu=1 --timeout 2h --retry 2 --output 'train-%j.log' -- python train.py
  build=$(ctl submit -- make) && ctl submit --after "$build" --mail me@example.org -- make check`;

function needsOf({ cpus, mem, resource = [] }: SubmitFlags): Record<string, number> {
  const needs = resource.map((pair): [string, number] => {
    const [, name, amount = "1"] = /^([a-z][\w.-]*)(?:=(.*))?$/i.exec(pair) ?? [];
    if (!name) throw new UsageError(`--resource needs NAME=COUNT, as in gpu=1, and got ${JSON.stringify(pair)}`);
    return [name.toLowerCase(), parseCount(amount)];
  });
  if (cpus) needs.push(["cpus", cpus]);
  if (mem) needs.push(["memory", mem]);
  return Object.fromEntries(needs);
}

async function submit(operands: string[], flags: SubmitFlags): Promise<void> {
  if (!process.argv.includes("--")) throw new UsageError("put -- before the command, as in: ctl submit -- make");
  const { before, words } = splitOperands(operands);
  const command = commandOf(words, flags.shell === true);
  const named = before.length > 0 || flags.hostfile ? before : flags.exclude && ["*"];
  const context = inheritedContext(folderOf(flags.cwd), flags);
  const { user, queue, name, exclusive, priority, prefer, retry, after, array, output, mail, hold } = flags;
  const options: SubmitOptions = {
    ...{ user, queue, name, exclusive, priority, prefer, retry, after, array, output, mail, hold },
    ...context,
    targets: named && selectionOf(named, flags),
    needs: needsOf(flags),
    timeoutMs: flags.timeout,
  };
  await withClient(async (client, cluster) => {
    const { id, count } = await cluster.submit(command, options);
    if (!flags.json) await print("stdout", `${id}\n`);
    else if (!flags.wait) await print("stdout", `${toJson({ id, count })}\n`);
    if (flags.wait) await (await import("../jobs/progress.ts")).awaitJobs(client, [id], flags.json);
  });
}

export function define(program: Command): void {
  program
    .command("submit")
    .description("queue a job for the best of the nodes, and print its id")
    .usage("[TARGETS] [options] -- COMMAND")
    .argument("[operands...]")
    .option("-q, --queue <name>", "the queue (default: wait)")
    .option("--name <name>", "what to call the job in listings and mail")
    .option("--cpus <n>", "reserve this many cores", parseCount)
    .option("--mem <size>", "reserve this much memory", parseSize)
    .option("--resource <name=n>", "reserve a count that nodes declare, such as gpu=1", collectList)
    .option("--exclusive", "share the node with no other job")
    .option("--priority <n>", "larger goes first, from -1000 to 1000 (default: 0)", (text) => Number(text || "none"))
    .option("--prefer <node>", "take this one of the targets if it is up")
    .option("-x, --exclude <nodes>", "leave these nodes out", collect)
    .option("--hostfile <file>", "add the nodes that this file lists", collect)
    .option("-u, --timeout <duration>", "end each attempt, and all it started, after this long", parseDuration)
    .option("--retry <n>", "try up to this many more times if it fails, times out or is lost", parseCount)
    .option("--after <ids>", "start once these jobs have all succeeded", collectList)
    .option("--array <indices>", "one job per index, as in 1-1000 or 0-90:10,95")
    .option("--hold", "do not start before `ctl job release`")
    .option("-o, --output <pattern>", "write the output to this file on the node; %j is the id, %a the index")
    .option("--mail <address>", "send the result there", collectList)
    .option("-l, --user <account>", "the Unix account to act as")
    .option("-e, --env <KEY=VALUE>", "set a variable", addVariable)
    .option("--clean-env", "carry none of your variables over")
    .option("--cwd <folder>", "start there, not in your working folder; '~' is the account's home")
    .option("--shell", "join the words into one shell line, as ssh does")
    .option("--wait", "wait for the end, and exit with the job's status; Ctrl-C leaves the job be")
    .option("--json", "print {id, count}; with --wait, each job once all have ended")
    .addHelpText("after", EXAMPLES)
    .action(submit);
}
