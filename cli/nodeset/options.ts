import { Command, InvalidArgumentError, Option } from "commander";
import { VERSION } from "../../proto/version.ts";

export interface Flags {
  count?: boolean;
  expand?: boolean;
  fold?: boolean;
  regroup?: boolean;
  list?: number;
  listAll?: number;
  listSources?: boolean;
  groupsources?: boolean;
  exclude?: string[];
  intersection?: string[];
  xor?: string[];
  all?: boolean;
  autostep?: string;
  debug?: boolean;
  quiet?: boolean;
  rangeset?: boolean;
  groupbase?: boolean;
  groupsource?: string;
  groupsconf?: string;
  separator?: string;
  outputFormat?: string;
  slice?: string;
  split?: number;
  contiguous?: boolean;
  axis?: string;
  pick?: number;
  json?: boolean;
}

const EXAMPLES = `
Options come first; -x, -i and -X may also stand between node sets, and apply from left to right.
With no node set, or for "-", standard input is read.

Examples:
  ctl nodeset -f n1 n2 n3 n7             n[1-3,7]
  ctl nodeset -e -S '\\n' 'r[1-2]n[1-4]'  one name a line
  ctl nodeset -c @compute -x @gpu
  ctl nodeset -f --split 4 'n[1-100]'
  ctl nodeset -LL                        the groups of every source, with their nodes`;

const more = (_: string, level = 0): number => level + 1;
const collect = (value: string, earlier: string[] = []): string[] => [...earlier, value];

function integer(text: string): number {
  if (!/^-?\d+$/.test(text)) throw new InvalidArgumentError("It must be a whole number.");
  return Number(text);
}

function autostep(text: string): string {
  if (!/^(\d+|auto|\d+(\.\d+)?%)$/.test(text)) throw new InvalidArgumentError("It must be a count, N% or auto.");
  return text;
}

function problemWith(flags: Flags): string | undefined {
  const { count, expand, fold, regroup, list, listAll, listSources, groupsources, rangeset } = flags;
  const commands = [count, expand, fold, regroup, list, listAll, listSources || groupsources].filter(Boolean).length;
  if (commands !== 1) return "give exactly one of -c, -e, -f, -l, -L, -r and --groupsources";
  if (rangeset && (flags.all || regroup || list || listAll)) return "-a, -r, -l and -L need node sets, not -R";
  if (flags.split !== undefined && flags.contiguous) return "--split and --contiguous cannot be combined";
  if (flags.axis && (!fold || rangeset)) return "--axis applies only to folding a node set";
  return undefined;
}

/** Throws a `CommanderError` once it has printed the help or a usage error. */
export function parseArguments(argv: readonly string[], name: string): { flags: Flags; operands: string[] } {
  const command = new Command(name)
    .description("Fold, expand, count and combine node sets, and list groups.")
    .argument("[NODES...]")
    .version(VERSION, "--version")
    .option("-c, --count", "print the number of nodes")
    .option("-e, --expand", "print every name")
    .option("-f, --fold", "print one folded node set")
    .option("-r, --regroup", "fold, using group names where they fit")
    .option("-l, --list", "list groups, or those of NODES; -ll adds their nodes, -lll their counts", more)
    .option("-L, --list-all", "as -l, for every source", more)
    .option("--groupsources", "list the group sources")
    .addOption(new Option("--list-sources").hideHelp())
    .option("-x, --exclude <nodes>", "leave these out", collect)
    .option("-i, --intersection <nodes>", "keep only these", collect)
    .option("-X, --xor <nodes>", "keep what is on exactly one side", collect)
    .option("-a, --all", "start from all nodes")
    .option("-s, --groupsource <source>", "the source of groups that name none")
    .option("--groupsconf <file>", "read this in place of the usual groups.conf")
    .option("-G, --groupbase", "print @group without its source")
    .option("-R, --rangeset", "work on bare numbers, such as 1,5,18-31")
    .option("-S, --separator <text>", "what -e puts between names (default: a space)")
    .option("-O, --output-format <format>", "a printf format for each name (default: %s)")
    .option("-I, --slice <ranges>", "keep the nodes at these places, from 0")
    .option("--split <n>", "print this many parts", integer)
    .option("--contiguous", "print each unbroken range as a part")
    .option("--autostep <n>", "write a-b/step for at least this many nodes; also N% or auto", autostep)
    .option("--axis <ranges>", "fold only these dimensions, from 1; -1 is the last")
    .option("--pick <n>", "keep this many nodes, chosen at random", integer)
    .option("--json", "print one JSON object per part, group or source")
    .option("-q, --quiet", "print no warnings")
    .option("-d, --debug", "show stack traces")
    .addHelpText("after", EXAMPLES)
    .configureOutput({ outputError: (text, write) => write(`${name}: ${text}`) })
    .passThroughOptions()
    .exitOverride();
  const longs = command.options.flatMap(({ long }) => long ?? []);
  // Scripts may shorten a long option to any start that only it has.
  const complete = (start: string): string => {
    const [only, ...others] = longs.filter((long) => long.startsWith(start));
    return only && others.length === 0 ? only : start;
  };
  const words = argv.map((word) => word.replace(/^--[a-z-]+(?==|$)/, complete));
  const flags = command.parse(words, { from: "user" }).opts<Flags>();
  const problem = problemWith(flags);
  if (problem) command.error(`error: ${problem}`);
  return { flags, operands: command.args };
}
