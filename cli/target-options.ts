// The options that say where a command runs, and as whom.
import { type Command, Option } from "commander";
import { type Reach, VIAS } from "../client/reach.ts";
import type { Selection } from "../client/targets.ts";
import { UsageError } from "../proto/errors.ts";
import { parseCount, parseDuration } from "../proto/quantities.ts";

export interface TargetFlags extends Omit<Reach, "connectTimeoutMs"> {
  exclude?: string[];
  hostfile?: string[];
  pick?: number;
  groupsource?: string;
  groupsconf?: string;
  connectTimeout?: number;
}

export const collect = (value: string, earlier: string[] = []): string[] => [...earlier, value];

/** Parses `-e KEY=VALUE`. */
export function addVariable(pair: string, earlier: Record<string, string> = {}): Record<string, string> {
  const [, name, value = ""] = /^([^=]+)=(.*)$/s.exec(pair) ?? [];
  if (!name) throw new UsageError(`-e needs KEY=VALUE, and got ${JSON.stringify(pair)}`);
  return { ...earlier, [name]: value };
}

export function batchOf(text: string | undefined): number | { percent: number } | undefined {
  if (text === undefined) return undefined;
  const count = parseCount(text.replace(/%$/, ""));
  if (text.endsWith("%") && count > 100) throw new UsageError("--batch takes at most 100%");
  if (count === 0) throw new UsageError("--batch needs at least one node, or 1%");
  return text.endsWith("%") ? { percent: count } : count;
}

export function addTargetOptions(command: Command): Command {
  return command
    .option("-x, --exclude <nodes>", "leave these nodes out", collect)
    .option("--hostfile <file>", "add the nodes that this file lists", collect)
    .option("--pick <n>", "take only this many of the nodes, at random", parseCount)
    .option("-s, --groupsource <source>", "take groups that name no source from this one")
    .option("--groupsconf <file>", "use this in place of the usual groups.conf")
    .option("-l, --user <account>", "the Unix account to act as")
    .option("--sudo", "from that account, become root through sudo")
    .addOption(
      new Option("--via <way>", "how to reach the nodes (default: the bus where an agent is up, else ssh)").choices(
        VIAS,
      ),
    )
    .option("-F, --ssh-config <file>", "use this in place of ~/.ssh/config")
    .option("--topology <file>", "reach nodes through the gateways in this file's [routes]")
    .option("-f, --fanout <n>", "at most this many nodes at once (default: all on the bus, else 64)", parseCount)
    .option(
      "--connect-timeout <duration>",
      "give up on a node that has not started by then (default: 10s, plus 1 s per 300 nodes)",
      parseDuration,
    );
}

export function selectionOf(operands: readonly string[], flags: TargetFlags): Selection {
  const { exclude, hostfile, pick, groupsource, groupsconf } = flags;
  if (operands.length > 1) {
    const [first, second = ""] = operands;
    // After an exclusion, the second word may have been meant as another.
    if (exclude)
      throw new UsageError(`give the targets as one word, and each exclusion too: where does ${second} belong?`);
    throw new UsageError(`give the targets as one word, as in ${first}${/^[!&^]/.test(second) ? "" : ","}${second}`);
  }
  if (operands.length === 0 && !hostfile)
    throw new UsageError("no targets were given: name nodes, a @group or a --hostfile");
  return { targets: operands[0], hostFiles: hostfile, exclude, pick, source: groupsource, groupsConf: groupsconf };
}

export function reachOf({ user, sudo, via, sshConfig, topology, fanout, connectTimeout }: TargetFlags): Reach {
  return {
    user,
    sudo,
    via,
    sshConfig,
    topology,
    fanout: fanout || undefined,
    connectTimeoutMs: connectTimeout || undefined,
  };
}
