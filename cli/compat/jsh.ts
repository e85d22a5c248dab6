// ClusterIt's jsh: one command on the fastest free node, which it has to itself.
import { fold } from "../../nodeset/index.ts";
import { refuseMangledArguments } from "../command-line.ts";
import { withClient } from "../connected.ts";
import { standIn } from "../terminal/stand-in.ts";
import { openStreams } from "../terminal/streams.ts";
import {
  addClusterItOptions,
  type ClusterItFlags,
  clusterItNodes,
  clusterItReach,
  describeCluster,
} from "./jsh-clusterit.ts";
import { JSD_QUEUE, prepareQueue } from "./jsh-queue.ts";
import { sayUnused, toolParser, waitNotice } from "./queue-parser.ts";

interface JshFlags extends ClusterItFlags {
  i?: boolean;
  h?: string;
  o?: string;
  p?: string;
}

const EXAMPLES = `
  jsh make -C /src/kernel
  jsh -g alpha -x rigel ./render scene7
  JSD_BENCH_CMD='cat /etc/benchmark' jsh -i hostname`;

const NO_DAEMON = "ctl's controller does the work of jsd";

export async function jshMain(argv: string[]): Promise<number> {
  refuseMangledArguments();
  const parser = addClusterItOptions(toolParser("jsh", "[options] [COMMAND...]", EXAMPLES))
    .option("-e", "show standard error, as is always done")
    .option("-i", "show the nodes, the settings and the choice, on standard error")
    .option("-h <host>", `no effect: ${NO_DAEMON}`)
    .option("-o <port>", "likewise")
    .option("-p <port>", "likewise")
    .parse(argv, { from: "user" });
  const flags = parser.opts<JshFlags>();
  for (const letter of ["h", "o", "p"] as const) {
    if (flags[letter] !== undefined) sayUnused("jsh", `-${letter}`, NO_DAEMON);
  }
  for (const name of ["JSD_HOST", "JSD_IPORT", "JSD_OPORT"]) if (process.env[name]) sayUnused("jsh", name, NO_DAEMON);
  const reach = clusterItReach("jsh", flags, false);
  const nodes = await clusterItNodes("jsh", flags, reach);
  const command = parser.args.length > 0 ? parser.args.join(" ") : "exec sh";
  if (flags.q) {
    console.log(describeCluster(nodes, reach));
    return 0;
  }
  if (flags.i) console.error(`${describeCluster(nodes, reach)}\nCommand: ${command}`);
  await withClient((client) => prepareQueue(client, nodes, reach));
  return standIn({
    selection: { targets: fold(nodes) },
    command,
    options: { ...reach, queue: JSD_QUEUE, onWait: waitNotice("jsh", JSD_QUEUE) },
    streams: await openStreams({ tty: false }),
    verbose: flags.i,
  });
}
