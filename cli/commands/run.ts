import { type Command, Option } from "commander";
import { parseCount, parseDuration } from "../../proto/quantities.ts";
import { commandOf, splitOperands } from "../command-line.ts";
import { addDisplayOptions, type DisplayFlags, showOptionsOf } from "../output/flags.ts";
import { runAndShow, withShowingClient } from "../output/run-and-show.ts";
import { summarise } from "../output/summary.ts";
import { print } from "../output/writer.ts";
import { redirectedInput } from "../stdin.ts";
import { addTargetOptions, addVariable, batchOf, reachOf, selectionOf, type TargetFlags } from "../target-options.ts";

interface RunFlags extends TargetFlags, DisplayFlags {
  nostdin?: boolean;
  shell?: boolean;
  script?: string;
  dryRun?: boolean;
  env?: Record<string, string>;
  cwd?: string;
  timeout?: number;
  batch?: string;
  maxFail?: number;
}

const EXAMPLES = `
After --, one word is a shell line, and several words are an exact argument vector.

Examples:
  ctl run @oss -- modprobe lustre
  ctl run 'oss[1-16]' -x oss7 -b -- 'uname -r; uptime -s'
  ctl run @compute --batch 10% --max-fail 0 -- systemctl restart slurmd
  ctl run @oss --diff -- sysctl -a
  ctl run @compute --outdir logs -- dmesg
  ctl run @mds --json -- cat /etc/fstab
  ctl run 'web[1-50]' -l admin --sudo --script ./patch.sh -- --reboot
  ctl run @oss -- tee /etc/motd < motd`;

async function execute(operands: string[], flags: RunFlags): Promise<void> {
  const { before, words } = splitOperands(operands);
  const selection = selectionOf(before, flags);
  const show = { ...showOptionsOf(flags), statusOnEnter: !flags.nostdin };
  const script =
    flags.script === undefined
      ? undefined
      : await (await import("../../client/layers/script.ts")).readScript(flags.script);
  const command = script ? [script.name, ...words] : commandOf(words, flags.shell === true);
  const options = {
    ...reachOf(flags),
    script,
    placeholders: true,
    env: flags.env,
    cwd: flags.cwd,
    timeoutMs: flags.timeout,
    batch: batchOf(flags.batch),
    maxFail: flags.maxFail,
    input: flags.nostdin ? undefined : await redirectedInput(),
  };
  const status = await withShowingClient(async (client) => {
    if (flags.dryRun) {
      const ways = await client.ways(selection, options);
      await (await import("../output/dry-run.ts")).printDryRun(ways, command, flags.json === true);
      return 0;
    }
    if (flags.regroup) {
      const { byGroups } = await import("../output/regroup.ts");
      show.nameOf = byGroups(client, { ...selection, groupBase: flags.groupbase });
    }
    const { results, cutShort, exitStatus } = await runAndShow(client, selection, command, options, show);
    if (cutShort) return exitStatus;
    await print("stderr", summarise(results));
    await client.leave();
    process.exit(exitStatus);
  });
  // A read of standard input may still be waiting.
  process.exit(status);
}

export function define(program: Command): void {
  const run = program
    .command("run")
    .description("run a command on many nodes")
    .usage("TARGETS [options] -- COMMAND")
    .argument("[operands...]");
  addDisplayOptions(addTargetOptions(run))
    .option("-n, --nostdin", "do not pass standard input on")
    .option("--shell", "join the words into one shell line, as ssh does")
    .addOption(
      new Option("--script <file>", "send this script and run it; the words are its arguments").conflicts("shell"),
    )
    .option("--dry-run", "print the nodes, the way to each and the command, and run nothing")
    .option("-e, --env <KEY=VALUE>", "set a variable for the command", addVariable)
    .option("--cwd <folder>", "start there, not in the account's home")
    .option("-u, --timeout <duration>", "end the command and all it started after this long", parseDuration)
    .option("--batch <n or n%>", "run in waves of this many nodes")
    .option("--max-fail <n>", "start no more nodes once more than n have failed", parseCount)
    .addHelpText("after", EXAMPLES)
    .action(execute);
}
