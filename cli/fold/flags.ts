import { Command, Option } from "commander";
import { UsageError } from "../../proto/errors.ts";
import { VERSION } from "../../proto/version.ts";
import { WHENS, type When } from "../output/options.ts";

export interface FoldFlags {
  dshbak?: boolean;
  c?: boolean;
  gatherAll?: boolean;
  byLine?: boolean;
  label: boolean;
  regroup?: boolean;
  groupbase?: boolean;
  groupsource?: string;
  groupsconf?: string;
  separator: string;
  tree?: boolean;
  diff?: boolean;
  json?: boolean;
  interpretKeys: When;
  color?: When;
  quiet?: boolean;
  verbose?: boolean;
  debug?: boolean;
  outdir?: string;
  errdir?: string;
}

const EXAMPLES = `
Examples:
  pdsh -w 'n[1-64]' uname -r | ctl fold -b
  ctl run @oss -- lctl dl > saved.log; ctl fold --diff < saved.log
  grep -H MemTotal node* | ctl fold -bL`;

/** Throws commander's error after it has printed help, the version or a complaint. */
export function parseFlags(argv: readonly string[], name: string): FoldFlags {
  const flags = new Command(name)
    .description("Gather `node: line` text from standard input.")
    .version(VERSION, "--version")
    .option("-b, --dshbak", "print equal output once, under the nodes that gave it")
    .option("-c", "the same as -b")
    .option("-B, --gather-all", "the same as -b")
    .option("-L, --by-line", "label each line, in place of headers")
    .option("-N, --no-label", "print no node names")
    .option("-r, --regroup", "gather, and name nodes by their groups")
    .option("-G, --groupbase", "with -r, leave the source out of group names")
    .option("-s, --groupsource <source>", "take groups from this source")
    .option("--groupsconf <file>", "use this in place of the usual groups.conf")
    .option("-S, --separator <text>", "what ends the node's name on each line", ":")
    .option("-T, --tree", "show where the outputs part ways, as for stack traces")
    .addOption(new Option("-F, --fast", "accepted for clubak's sake; changes nothing").conflicts(["tree", "byLine"]))
    .addOption(new Option("--diff", "print how the outputs differ from the commonest").conflicts(["byLine", "tree"]))
    .addOption(new Option("--interpret-keys <when>", "read names as node sets").choices(WHENS).default("auto"))
    .addOption(new Option("--color <when>", "colour node names").choices(WHENS))
    .addOption(new Option("--json", "print one JSON object per block").conflicts(["tree", "diff", "byLine", "verbose"]))
    .option("--outdir <folder>", "also keep each node's lines in a file there")
    .option("--errdir <folder>", "cannot apply: the input has one stream")
    .option("-q, --quiet", "leave the number of nodes out of headers")
    .option("-v, --verbose", "repeat each line of input first")
    .option("-d, --debug", "like -v, and show stack traces")
    .addHelpText("after", EXAMPLES)
    .configureOutput({ outputError: (text, write) => write(text.replace(/^error:/, "ctl:")) })
    .exitOverride()
    .parse(argv, { from: "user" })
    .opts<FoldFlags>();
  if (flags.separator === "") throw new UsageError("the separator cannot be empty");
  return flags;
}
