// ClusterIt's dtop, onto ctl top.
import { isatty } from "node:tty";
import { Command, Option } from "commander";
import { fold } from "../../nodeset/index.ts";
import { parseDuration } from "../../proto/quantities.ts";
import { define } from "../commands/top.ts";
import {
  addClusterItOptions,
  type ClusterItFlags,
  clusterItNodes,
  clusterItReach,
  describeCluster,
  variable,
} from "./jsh-clusterit.ts";
import { sayUnused, toolParser } from "./queue-parser.ts";

interface DtopFlags extends ClusterItFlags {
  b?: boolean;
  m?: string;
  i?: number;
  t?: boolean;
  o?: number;
  p?: string;
}

const EXAMPLES = `
  dtop
  dtop -g alpha -m load -i 5
  dtop -b -w rigel,kent`;

// ClusterIt's default.
const TEST_TIMEOUT_MS = 5000;
const NO_PORT = "the connection itself is the test; set ssh's port in ~/.ssh/config";

export async function dtopMain(argv: string[]): Promise<number> {
  const parser = addClusterItOptions(toolParser("dtop", "[options]", EXAMPLES))
    .option("-b", "print one report and exit")
    .addOption(new Option("-m <mode>", "what to show (default: proc)").choices(["proc", "load"]))
    .option("-i <seconds>", "the time between samples", parseDuration)
    .option("-t", "give up on a node that has not answered in 5 s, as does $RCMD_TEST")
    .option("-o <seconds>", "give up after this long (default: $RCMD_TEST_TIMEOUT)", parseDuration)
    .option("-p <port>", `no effect: ${NO_PORT}`)
    .passThroughOptions(false)
    .parse(argv, { from: "user" });
  const flags = parser.opts<DtopFlags>();
  if (flags.p !== undefined) sayUnused("dtop", "-p", NO_PORT);
  if (process.env.RCMD_PORT) sayUnused("dtop", "RCMD_PORT", NO_PORT);
  if (parser.args.length > 0) sayUnused("dtop", `the command "${parser.args.join(" ")}"`, "ctl reads /proc itself");
  const reach = clusterItReach("dtop", flags, true);
  const nodes = await clusterItNodes("dtop", flags, reach);
  if (flags.q) {
    console.log(describeCluster(nodes, reach));
    return 0;
  }
  if (reach.fanout && !flags.b && isatty(0) && isatty(1)) {
    sayUnused("dtop", "the fanout", "on the screen, every node sends its samples at each interval");
  }
  const tests = flags.t || process.env.RCMD_TEST !== undefined;
  const timeoutMs = flags.o ?? variable("RCMD_TEST_TIMEOUT", parseDuration) ?? (tests ? TEST_TIMEOUT_MS : undefined);
  const values = {
    mode: flags.m,
    interval: flags.i && flags.i / 1000,
    "connect-timeout": timeoutMs && timeoutMs / 1000,
    user: reach.user,
    fanout: reach.fanout,
    "ssh-config": reach.sshConfig,
  };
  const options = Object.entries(values).flatMap(([name, value]) => (value === undefined ? [] : `--${name}=${value}`));
  const program = new Command("ctl").exitOverride();
  define(program);
  await program.parseAsync(["top", ...options, ...(flags.b ? ["--batch"] : []), "--", fold(nodes)], { from: "user" });
  return Number(process.exitCode ?? 0);
}
