import { isatty } from "node:tty";
import { type Command, Option } from "commander";
import { UsageError } from "../../proto/errors.ts";
import { wire } from "../../proto/messages.ts";
import { parseCount, parseDuration } from "../../proto/quantities.ts";
import { ALL_ROWS, checkWatch } from "../../proto/watch.ts";
import { withClient } from "../connected.ts";
import { addTargetOptions, reachOf, selectionOf, type TargetFlags } from "../target-options.ts";

interface TopFlags extends TargetFlags {
  batch?: boolean;
  json?: boolean;
  mode: "proc" | "load" | "heat" | "jobs";
  interval?: number;
  rows?: number;
  count?: number;
  filter?: string;
}

const SCREEN_INTERVAL_MS = 2000;
const BATCH_INTERVAL_MS = 1000;

const EXAMPLES = `
With no targets, it shows every node within your grant. Press ? for the keys.

Examples:
  ctl top
  ctl top @compute -m heat
  ctl top 'oss[1-16]' -b -m load
  ctl top @gpu --json -n 10 --filter python
  ctl top 'web[1-8]' --via ssh -i 5`;

async function execute(operands: string[], flags: TopFlags): Promise<void> {
  const { mode, count = 1, filter = "", json = false } = flags;
  const selection =
    operands.length > 0 || flags.hostfile
      ? selectionOf(operands, flags)
      : { ...selectionOf([""], flags), targets: undefined };
  const hasScreen = isatty(0) && isatty(1) && process.env.TERM !== "dumb";
  const isBatch = flags.batch || json || flags.count !== undefined || !hasScreen;
  const intervalMs = flags.interval ?? (isBatch ? BATCH_INTERVAL_MS : SCREEN_INTERVAL_MS);
  if (count === 0) throw new UsageError("--count needs at least one report");
  checkWatch(new wire.Watch({ intervalMs, firstMs: intervalMs, filter, count }));
  const limit = flags.rows === undefined ? undefined : Math.min(flags.rows || ALL_ROWS, ALL_ROWS);
  const options = { reach: reachOf(flags), intervalMs, limit };
  const terminal = isBatch ? undefined : (await import("../terminal/local.ts")).openTerminal();
  if (terminal) {
    const [{ showTop }, { firstChoices }] = await Promise.all([
      import("../top/interactive.ts"),
      import("../top/state.ts"),
    ]);
    await showTop(terminal, selection, options, firstChoices(mode === "proc" ? "processes" : mode, filter));
    // A read of the terminal is still waiting.
    process.exit(0);
  }
  if (mode !== "proc" && mode !== "load") {
    throw new UsageError(
      `-m ${mode} is only for the screen: in a report, use ${mode === "heat" ? "-m load" : "ctl job ls"}`,
    );
  }
  const [{ printBatch }, { chooseNodes }] = await Promise.all([
    import("../top/batch.ts"),
    import("../../client/top/inventory.ts"),
  ]);
  process.exitCode = await withClient(async (client) =>
    printBatch(client, await chooseNodes(client, selection, options.reach), { ...options, mode, count, filter, json }),
  );
}

export function define(program: Command): void {
  const top = program
    .command("top")
    .description("show the processes, load and jobs of many nodes, live")
    .usage("[TARGETS] [options]")
    .argument("[targets...]")
    .option("-b, --batch", "print one report and exit, as when there is no terminal")
    .addOption(
      new Option("-m, --mode <mode>", "what to show").choices(["proc", "load", "heat", "jobs"]).default("proc"),
    )
    .option("-i, --interval <duration>", "the time between samples (default: 2s, and 1s in a report)", parseDuration)
    .option(
      "-n, --rows <n>",
      "list at most this many rows; 0 for all (default in a report: 20 processes a node)",
      parseCount,
    )
    .option("--count <n>", "print this many reports, one each interval", parseCount)
    .option("--filter <text>", "only what has this text in its node, user or command")
    .option("--json", "print a report, with one JSON object per process or node");
  addTargetOptions(top).addHelpText("after", EXAMPLES).action(execute);
}
