import { type Command, Option } from "commander";
import { expand } from "../../client/helpers/expand.ts";
import { place } from "../../client/helpers/place.ts";
import { UsageError } from "../../proto/errors.ts";
import { parseDuration } from "../../proto/quantities.ts";
import { splitOperands } from "../command-line.ts";
import { describe, list, openCatalog } from "../helper/listing.ts";
import { perform, rehearse } from "../helper/perform.ts";
import { type DisplayFlags, showOptionsOf } from "../output/flags.ts";
import { withShowingClient } from "../output/run-and-show.ts";
import { redirectedInput } from "../stdin.ts";
import { addTargetOptions, addVariable, reachOf, type TargetFlags } from "../target-options.ts";

interface HelperFlags extends TargetFlags, DisplayFlags {
  on?: string;
  help?: boolean;
  nostdin?: boolean;
  dryRun?: boolean;
  env?: Record<string, string>;
  timeout?: number;
}

// The file chooses the nodes, so these would only mislead.
const LEFT_OUT = ["--hostfile", "--pick"];

const EXAMPLES = `
Helpers are files in the folders of CTL_HELPERS_PATH and in $CTL_HOME/helpers. With no name, they are listed.

Examples:
  ctl helper
  ctl helper check disk --help
  ctl helper check disk -- 80
  ctl helper check versions --on @oss -x oss7 --diff
  ctl helper lustre restart -l admin --sudo --dry-run`;

async function execute(operands: string[], flags: HelperFlags, command: Command): Promise<void> {
  const { before, words: args } = process.argv.includes("--")
    ? splitOperands(operands)
    : { before: operands, words: [] };
  const words = before.flatMap((word) => word.split("/")).filter(Boolean);
  const json = flags.json === true;
  if (words.length === 0 && flags.help) return command.outputHelp();
  const catalog = openCatalog();
  const name = catalog.find(words);
  if (name !== undefined && flags.help) return describe(catalog, name, json);
  if (words.length === 0 && args.length > 0) throw new UsageError("no helper was named: put its name before --");
  if (words.length === 0 || (name === undefined && flags.help && catalog.names(words).length > 0)) {
    return list(catalog, words, json);
  }
  // An unreadable folder may hold a helper of this name, which would win over the one that was found.
  if (catalog.faults[0]) throw new UsageError(catalog.faults[0]);
  if (name === undefined) throw new UsageError(catalog.whyMissing(words));
  const show = showOptionsOf(flags);
  const steps = await expand(catalog, name, args, process.env.CTL_HELPER_CHAIN?.split("/") ?? []);
  const limits = { targets: flags.on, exclude: flags.exclude, source: flags.groupsource, groupsConf: flags.groupsconf };
  const status = await withShowingClient(async (client) => {
    const placed = await place(client, steps, limits, reachOf(flags));
    if (flags.dryRun) return rehearse(placed, json).then(() => 0);
    const input = placed.length === 1 && !flags.nostdin ? await redirectedInput() : undefined;
    return perform(client, placed, { env: flags.env, timeoutMs: flags.timeout, input }, show);
  });
  // A read of standard input may still be waiting.
  process.exit(status);
}

export function define(program: Command): void {
  const helper = program
    .command("helper")
    .description("run a helper file, or list them")
    .usage("[NAME...] [options] [-- ARGS]")
    .argument("[names...]")
    .option("--on <nodes>", "keep every section to these nodes; they also stand for @*");
  for (const option of addTargetOptions(program.createCommand()).options) {
    if (!LEFT_OUT.includes(option.long ?? "")) helper.addOption(option);
  }
  helper
    .option("-b, --gather", "print equal output once, under the nodes that gave it")
    .addOption(new Option("--diff", "print how the outputs differ from the commonest").conflicts("label"))
    .option("-N, --no-label", "print no node names")
    .addOption(new Option("--json", "print JSON Lines").conflicts(["gather", "diff", "label"]))
    .option("-n, --nostdin", "do not pass standard input on")
    .option("-e, --env <KEY=VALUE>", "set a variable for every section", addVariable)
    .option("-u, --timeout <duration>", "end a section and all it started after this long", parseDuration)
    .option("--dry-run", "print each section's nodes and the way to them, and run nothing")
    .helpOption(false)
    .option("-h, --help", "show this, or the named helper's own help")
    .addHelpText("after", EXAMPLES)
    .action(execute);
}
