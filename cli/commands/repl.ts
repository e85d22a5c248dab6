import type { Command } from "commander";
import { parseDuration } from "../../proto/quantities.ts";
import { addDisplayOptions, type DisplayFlags, showOptionsOf } from "../output/flags.ts";
import { modeOf } from "../output/options.ts";
import { byGroups } from "../output/regroup.ts";
import { runAndShow, withShowingClient } from "../output/run-and-show.ts";
import { summarise } from "../output/summary.ts";
import { print } from "../output/writer.ts";
import { addTargetOptions, addVariable, reachOf, selectionOf, type TargetFlags } from "../target-options.ts";

interface ReplFlags extends TargetFlags, DisplayFlags {
  env?: Record<string, string>;
  cwd?: string;
  timeout?: number;
}

const EXAMPLES = `
Each line runs on the nodes, in a new shell, except:
  ?          show the nodes           @NODES   use these (a group is @@NAME)
  +NODES     add these                -NODES   leave these out
  !COMMAND   run it here              =        gather output, or stop gathering
  quit       or Ctrl-D                Ctrl-R   search the history

Examples:
  ctl repl @oss -b
  ctl repl 'web[1-50]' -l admin --sudo
  ctl repl @compute < checks.txt`;

async function execute(operands: string[], flags: ReplFlags): Promise<void> {
  const selection = selectionOf(operands, flags);
  const options = { ...reachOf(flags), placeholders: true, env: flags.env, cwd: flags.cwd, timeoutMs: flags.timeout };
  const show = showOptionsOf(flags);
  const { repl } = await import("../repl/loop.ts");
  const status = await withShowingClient((client) =>
    repl(client, selection, {
      name: "ctl",
      gather: Boolean(flags.gather || flags.gatherAll || flags.diff),
      json: flags.json,
      async run(targets, line, gather) {
        const mode = flags.json ? "json" : modeOf({ gather, byLine: flags.byLine, diff: gather && flags.diff });
        const nameOf = flags.regroup ? byGroups(client, { ...selection, groupBase: flags.groupbase }) : undefined;
        const ran = await runAndShow(client, targets, line, options, { ...show, mode, nameOf });
        if (ran.cutShort) process.exit(ran.exitStatus);
        await print("stderr", summarise(ran.results));
        return ran.exitStatus;
      },
    }),
  );
  process.exit(status);
}

export function define(program: Command): void {
  const repl = program
    .command("repl")
    .description("type one command after another for many nodes")
    .usage("TARGETS [options]")
    .argument("[targets...]");
  addDisplayOptions(addTargetOptions(repl))
    .option("-e, --env <KEY=VALUE>", "set a variable for the commands", addVariable)
    .option("--cwd <folder>", "start there, not in the account's home")
    .option("-u, --timeout <duration>", "end each command after this long", parseDuration)
    .addHelpText("after", EXAMPLES)
    .action(execute);
}
