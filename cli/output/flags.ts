// The options that say how a run is shown.
import { type Command, Option } from "commander";
import { UsageError } from "../../proto/errors.ts";
import { modeOf, type ShowOptions, WHENS, type When } from "./options.ts";

export interface DisplayFlags {
  gather?: boolean;
  gatherAll?: boolean;
  byLine?: boolean;
  diff?: boolean;
  label?: boolean;
  regroup?: boolean;
  groupbase?: boolean;
  json?: boolean;
  outdir?: string;
  errdir?: string;
  progress?: boolean;
  color?: When;
}

const NOT_WITH_JSON = ["gather", "gatherAll", "byLine", "diff", "label", "regroup", "groupbase"];

export function addDisplayOptions(command: Command): Command {
  return command
    .option("-b, --gather", "print equal output once, under the nodes that gave it")
    .addOption(new Option("-B, --gather-all", "like -b, with standard error").conflicts("errdir"))
    .option("-L, --by-line", "label each line, in node order at the end; with -b, gather each line live")
    .addOption(new Option("--diff", "print how the outputs differ from the commonest").conflicts(["byLine", "label"]))
    .option("-N, --no-label", "print no node names")
    .addOption(new Option("-r, --regroup", "name gathered nodes by their groups").conflicts("label"))
    .option("-G, --groupbase", "with -r, leave the source out of group names")
    .addOption(new Option("--json", "print one JSON object per node").conflicts(NOT_WITH_JSON))
    .option("--outdir <folder>", "also keep each node's standard output in a file there")
    .option("--errdir <folder>", "also keep each node's standard error in a file there")
    .option("-P, --progress", "show the progress line at once, and even if output goes to a pipe")
    .addOption(
      new Option("--color <when>", "colour node names (default: on a terminal, unless NO_COLOR)").choices(WHENS),
    );
}

export function showOptionsOf(flags: DisplayFlags): ShowOptions {
  const { gather, gatherAll, json, label, color, outdir, errdir, progress } = flags;
  const mode = json ? "json" : modeOf({ ...flags, gather: gather || gatherAll });
  if (flags.regroup && mode === "lines") throw new UsageError("-r names gathered nodes: add -b, -L or --diff");
  if (flags.groupbase && !flags.regroup) throw new UsageError("-G changes the names that -r prints: add -r");
  return { mode, mergeErrors: gatherAll, label, color, outdir, errdir, progress: progress ? "always" : "auto" };
}
