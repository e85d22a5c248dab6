import { Command, Option } from "commander";
import { UsageError } from "../../proto/errors.ts";
import { parseCount } from "../../proto/quantities.ts";
import { VERSION } from "../../proto/version.ts";
import { WHENS } from "../output/options.ts";
import { collect } from "../target-options.ts";

type Switch = "nostdin" | "all" | "quiet" | "verbose" | "debug" | "groupbase" | "L" | "N" | "progress" | "dshbak";
type MoreSwitch = "B" | "regroup" | "maxrc" | "diff" | "copy" | "rcopy" | "p" | "sudo";
type Valued = "groupsource" | "groupsconf" | "conf" | "topology" | "color" | "outdir" | "errdir" | "dest" | "fanout";
type MoreValued = "user" | "options" | "connect_timeout" | "command_timeout" | "mode" | "worker" | "remote";
type Repeated = "option" | "w" | "x" | "group" | "X" | "hostfile";

export type Flags = Partial<
  Record<Switch | MoreSwitch, boolean> &
    Record<Valued | MoreValued, string> &
    Record<Repeated, string[]> & { pick: number }
>;

const EXAMPLES = `
Examples:
  clush -bw 'oss[1-16]' uname -r
  clush -a -X gpu -S systemctl is-active slurmd
  clush -g oss --copy /etc/motd
  clush -w @mds                                   a prompt for commands`;

function describe(): Command {
  return new Command("clush")
    .usage("[options] command")
    .description("ClusterShell's clush, on ctl.")
    .argument("[command...]")
    .version(`clush 1.9.1 (ctl ${VERSION})`, "--version")
    .option("-n, --nostdin", "do not pass standard input on")
    .option("--conf <file>", "read this in place of clush.conf")
    .option("-O, --option <KEY=VALUE>", "override a key of clush.conf", collect)
    .optionsGroup("Nodes:")
    .option("-w <nodes>", "run on these", collect)
    .option("-x <nodes>", "leave these out", collect)
    .option("-a, --all", "run on every node")
    .option("-g, --group <group>", "run on this group", collect)
    .option("-X <group>", "leave this group out", collect)
    .option("--machinefile, --hostfile <file>", "run on the nodes that this file lists", collect)
    .option("--pick <n>", "keep only n of the nodes, chosen at random", parseCount)
    .option("-s, --groupsource <source>", "the source of groups that name none")
    .option("--groupsconf <file>", "read this in place of groups.conf")
    .optionsGroup("Output:")
    .option("-q, --quiet", "say less")
    .option("-v, --verbose", "say more")
    .option("-d, --debug", "also tell the way to each node, and show stack traces")
    .option("-b, --dshbak", "print equal output once")
    .option("-B", "like -b, with standard error")
    .option("-L", "label each line, in node order at the end; with -b, gather each line live")
    .option("-N", "print no node names")
    .addOption(new Option("--diff", "print how the outputs differ").conflicts("L"))
    .option("-r, --regroup", "name gathered nodes by their groups")
    .option("-G, --groupbase", "leave the source out of group names")
    .option("-P, --progress", "show a progress line on a terminal")
    .option("-S, --maxrc", "exit with the largest status of the commands")
    .addOption(new Option("--color <when>", "colour node names").choices(WHENS))
    .option("--outdir <folder>", "also keep each node's standard output in a file there")
    .option("--errdir <folder>", "also keep each node's standard error in a file there")
    .optionsGroup("Copying:")
    .addOption(new Option("-c, --copy", "the words are files to copy to the nodes").conflicts("rcopy"))
    .option("--rcopy", "the words are files to copy from the nodes")
    .option("--dest <path>", "where to (default: the folder of the first file)")
    .option("-p", "keep modes and modification times")
    .optionsGroup("Connecting:")
    .option("-f, --fanout <n>", "at most this many nodes at once")
    .option("-l, --user <account>", "the Unix account to act as")
    .option("--sudo", "from that account, become root through sudo")
    .option("-o, --options <options>", "use the system's ssh, with these options")
    .option("-t, --connect_timeout <seconds>", "give up on a node that has not started by then")
    .option("-u, --command_timeout <seconds>", "end the command after this long")
    .option("-m, --mode <mode>", "use the [mode:NAME] section of clush.conf")
    .option("-R, --worker <worker>", "exec runs here, with %h and %n; ssh uses the system's ssh")
    .addOption(new Option("--remote <yes or no>", "no is the same as -R exec").choices(["yes", "no"]))
    .option("--topology <file>", "reach nodes over ssh through the gateways in this file")
    .addHelpText("after", EXAMPLES)
    .configureOutput({ outputError: (text, write) => write(`clush: ${text}`) })
    .exitOverride();
}

/** As Python reads them, the start of a long option stands for the whole. */
function spelledOut(argv: readonly string[], { options }: Command): string[] {
  const words = [...argv];
  const longs = options.flatMap(({ short, long }) => [short ?? "", long ?? ""]).filter((flag) => flag.startsWith("--"));
  const takesValue = (flag: string): boolean =>
    options.some(({ short, long, required }) => required && (flag === short || flag === long));
  for (let at = 0; /^--?[^-]/.test(words[at] ?? ""); at++) {
    const word = words[at] ?? "";
    if (word.startsWith("--")) {
      const [start = ""] = word.split("=");
      const [only, other] = longs.filter((flag) => flag.startsWith(start));
      if (only && !other) words[at] = only + word.slice(start.length);
      if (takesValue(words[at] ?? "")) at++;
    } else if ([...word].findIndex((letter) => takesValue(`-${letter}`)) === word.length - 1) at++;
  }
  return words;
}

/** The options end at the command's first word. Those of a copy may follow its files. */
export function parseArguments(given: readonly string[]): { flags: Flags; words: string[] } {
  const first = describe().passThroughOptions();
  const argv = spelledOut(given, first);
  const { copy, rcopy } = first.parse(argv, { from: "user" }).opts<Flags>();
  const parsed = copy || rcopy ? describe().parse(argv, { from: "user" }) : first;
  if ((copy || rcopy) && parsed.args.length === 0) {
    throw new UsageError("--[r]copy option requires at least one argument");
  }
  return { flags: parsed.opts<Flags>(), words: parsed.args };
}
