// The options and variables that ClusterIt's commands share.
import { basename } from "node:path";
import type { Command } from "commander";
import type { Reach } from "../../client/reach.ts";
import { chooseNodes } from "../../client/top/inventory.ts";
import { fold, NodeSet, resolverOf, sourceOf } from "../../nodeset/index.ts";
import { parseInventory } from "../../nodeset/inventory/formats.ts";
import { messageOf, UsageError } from "../../proto/errors.ts";
import { parseCount } from "../../proto/quantities.ts";
import { VERSION } from "../../proto/version.ts";
import { withClient } from "../connected.ts";
import { collect } from "../target-options.ts";
import { sayUnused } from "./queue-parser.ts";

export interface ClusterItFlags {
  f?: number;
  g?: string[];
  l?: string;
  q?: boolean;
  w?: string[];
  x?: string[];
}

export function addClusterItOptions(parser: Command): Command {
  return parser
    .option("-w <nodes>", "use these nodes (default: those of the file $CLUSTER, or else all)", collect)
    .option("-g <groups>", "use these groups", collect)
    .option("-x <nodes>", "leave these nodes out", collect)
    .option("-l <account>", "the Unix account (default: $RCMD_USER)")
    .option("-f <fanout>", "measure at most this many nodes at once (default: $FANOUT)", parseCount)
    .option("-q", "show the nodes and settings, and run nothing")
    .version(`${parser.name()} (ctl) ${VERSION}`, "-v");
}

/** Undefined if it is unset or empty. */
export function variable<Value>(name: string, parse: (text: string) => Value): Value | undefined {
  const text = process.env[name]?.trim();
  try {
    return text ? parse(text) : undefined;
  } catch (error) {
    throw new UsageError(`${name}: ${messageOf(error)}`);
  }
}

/** `overSsh` says whether the tool reaches nodes that have no agent. */
export function clusterItReach(tool: string, { f, l }: ClusterItFlags, overSsh: boolean): Reach {
  const reach: Reach = { via: overSsh ? "auto" : "bus", fanout: (f ?? variable("FANOUT", parseCount)) || undefined };
  const [program, ...own] = variable("RCMD_CMD", (text) => text.split(/\s+/)) ?? [];
  if (program && !(overSsh && basename(program) === "ssh")) {
    sayUnused(tool, `RCMD_CMD=${program}`, `nodes are reached through their agents${overSsh ? ", or over ssh" : ""}`);
  }
  const args = [...own, process.env.RCMD_CMD_ARGS ?? ""].join(" ");
  const left = args.replace(overSsh ? /(?<!\S)-([lF])\s*(\S+)/g : /(?<!\S)-(l)\s*(\S+)/g, (_all, letter, value) => {
    reach[letter === "l" ? "user" : "sshConfig"] = value;
    return "";
  });
  if (left.trim()) {
    const why = overSsh ? "put such settings in ~/.ssh/config" : "no remote shell is started";
    sayUnused(tool, `the remote shell's "${left.trim()}"`, why);
  }
  return { ...reach, user: l ?? variable("RCMD_USER", String) ?? reach.user };
}

/** Undefined for every node within the caller's grant. */
function targetsOf({ w, g }: ClusterItFlags): string | undefined {
  if (w) return w.join();
  const groups = g?.flatMap((list) => list.split(",")).map((name) => `@${name.trim()}`);
  const path = process.env.CLUSTER;
  if (!path) return groups?.join();
  const source = sourceOf(() => parseInventory("clusterit", path));
  const resolver = resolverOf(new Map([["clusterit", source]]), "clusterit");
  return String(NodeSet.parse(groups?.join() ?? "@*", { groups: resolver, ignoreCase: true }));
}

export function clusterItNodes(tool: string, flags: ClusterItFlags, reach: Reach): Promise<string[]> {
  if (flags.w && flags.g) sayUnused(tool, "-g", "-w names the nodes");
  const selection = { targets: targetsOf(flags), exclude: flags.x, quiet: true };
  return withClient((client) => {
    if (!client.cluster.configured && (reach.via === "bus" || selection.targets === undefined)) {
      const remedy = reach.via === "bus" ? `${tool} needs its agents` : "set CLUSTER, or name the nodes with -w";
      throw new UsageError(`no cluster is configured in CTL_HOME: ${remedy}`);
    }
    return chooseNodes(client, selection, reach);
  });
}

export function describeCluster(nodes: string[], { fanout, user }: Reach): string {
  const size = fanout ?? nodes.length;
  const lines = [`Nodes: ${fold(nodes)}`, `Account: ${user ?? "the default"}`, `Fanout: ${fanout ?? "the default"}`];
  for (let first = 0; fanout && first < nodes.length; first += size) {
    lines.push(`Group ${first / size + 1}: ${fold(nodes.slice(first, first + size))}`);
  }
  return lines.join("\n");
}
