// cook's load-balancing rsh: one command on the least loaded host of an architecture.
import { hostname } from "node:os";
import { type Choice, chooseNodes } from "../../client/choice.ts";
import { checkExcluded } from "../../client/filters.ts";
import { fold, NodeSet, parseHostFile } from "../../nodeset/index.ts";
import { isReadableFile, readInventoryFile } from "../../nodeset/inventory/files.ts";
import { parseInventory } from "../../nodeset/inventory/formats.ts";
import { UnavailableError, UsageError } from "../../proto/errors.ts";
import { checkName } from "../../proto/names.ts";
import { refuseMangledArguments } from "../command-line.ts";
import { withClient } from "../connected.ts";
import { standIn } from "../terminal/stand-in.ts";
import { openStreams } from "../terminal/streams.ts";
import { waitNotice } from "./queue-parser.ts";

const HELP = `Usage: cook-rsh [options] ARCHITECTURE|HOST COMMAND...

The architectures are in $CTL_COOK_HOSTS, or host_lists.pl in /etc/cook or /usr/share/cook.
Hosts in $CTL_COOK_EXCLUDE, or exclude.hosts beside that file, are never used.

Options:
  -v, -vP    report the choice
  -Tn        with n above 0, also list the candidates
  -h, -Help  show this help

Examples:
  cook-rsh i586-unknown-linux22 'cd /src && cc -c main.c'
  cook-rsh -v goofy uname -r`;

const USUAL_LISTS = ["/etc/cook/host_lists.pl", "/usr/share/cook/host_lists.pl"];

function candidatesOf(name: string): string[] {
  const { CTL_COOK_HOSTS, CTL_COOK_EXCLUDE } = process.env;
  const path = CTL_COOK_HOSTS || USUAL_LISTS.find(isReadableFile);
  const lists = path ? parseInventory("cook", path) : undefined;
  const listed = lists?.groups.get(name);
  let hosts = NodeSet.parse(listed ?? checkName("node", name), { ignoreCase: true });
  let excluded = NodeSet.of([]);
  if (lists && "excluded" in lists && lists.excluded instanceof NodeSet) excluded = lists.excluded;
  else if (CTL_COOK_EXCLUDE) excluded = parseHostFile(readInventoryFile(CTL_COOK_EXCLUDE), CTL_COOK_EXCLUDE);
  checkExcluded("the hosts of the exclude file", excluded);
  hosts = hosts.difference(excluded);
  if (hosts.size === 0)
    throw new UsageError(`${name} has no host that may be used: see the lists and the exclude file`);
  return [...hosts];
}

function isThisHost(host: string): boolean {
  const own = hostname().toLowerCase();
  return [own, own.split(".")[0], "localhost"].includes(host.toLowerCase());
}

async function choose(hosts: string[], here: string): Promise<Choice> {
  if (hosts.length === 1) return { node: here, reason: "the only target" };
  try {
    const best = await withClient((client) => chooseNodes(client, { targets: fold(hosts) }, {}).next());
    if (!best.done) return best.value;
  } catch (error) {
    if (!(error instanceof UnavailableError)) throw error;
  }
  return { node: here, reason: "no other answers" };
}

export async function cookRshMain(argv: string[]): Promise<number> {
  refuseMangledArguments();
  const firstWord = argv.findIndex((word) => !word.startsWith("-"));
  const options = firstWord < 0 ? argv : argv.slice(0, firstWord);
  if (options.some((option) => /^(-h|--?help)$/i.test(option))) {
    console.log(HELP);
    return 0;
  }
  const unknown = options.find((option) => !/^-(vP?|T\d+|-)$/.test(option));
  if (unknown) throw new UsageError(`unknown option ${unknown}; see cook-rsh -h`);
  const [name, ...words] = argv.slice(options.length);
  if (!name || words.length === 0) throw new UsageError("give an architecture or a host, and a command; see -h");
  const traces = options.some((option) => /^-T0*[1-9]/.test(option));
  const verbose = traces || options.some((option) => option.startsWith("-v"));

  const hosts = candidatesOf(name);
  if (traces) console.error(`cook-rsh: the candidates for ${name} are ${fold(hosts)}`);
  const here = hosts.find(isThisHost);
  const choice = here === undefined ? undefined : await choose(hosts, here);
  // The words are joined wherever they run, so that a recipe's quoting does not depend on the choice.
  const request = { command: words.join(" "), streams: await openStreams({ tty: false }) };
  if (choice && isThisHost(choice.node)) {
    if (verbose) console.error(`cook-rsh: running here, on ${choice.node} (${choice.reason})`);
    return standIn({ ...request, selection: { targets: choice.node }, options: { via: "local" } });
  }
  return standIn({
    ...request,
    selection: { targets: fold(hosts.filter((host) => !isThisHost(host))) },
    options: { prefer: choice?.node, queue: "now", onWait: waitNotice("cook-rsh", "now") },
    verbose,
  });
}
