// Which nodes a clush command line means, and the way to them.
import { homedir } from "node:os";
import { basename } from "node:path";
import type { Client } from "../../client/client.ts";
import type { Prompter } from "../../client/prompter.ts";
import type { Reach } from "../../client/reach.ts";
import type { Selection } from "../../client/targets.ts";
import { decodeText, NodeSet } from "../../nodeset/index.ts";
import { isReadableFile, readInventoryFile } from "../../nodeset/inventory/files.ts";
import { CtlError, UsageError } from "../../proto/errors.ts";
import { type Config, usualPaths } from "./clush-conf.ts";
import type { Flags } from "./clush-options.ts";

// These would take away or garble the pipes over which ctl talks to the node's shell.
const BREAKS_PIPES = /^-[46AaCgKkqTvXxYy]*(tt|[nfN])|^(-o\s*)?RequestTTY[=\s]+force$/;

const asGroups = (texts: string[] = []): string[] =>
  texts.flatMap((text) => [...NodeSet.parse(text)].map((name) => `@${name}`));

export async function selectionOf(flags: Flags, client: Client): Promise<Selection> {
  const groups = { source: flags.groupsource, groupsConf: flags.groupsconf, quiet: true };
  const terms = [...(flags.w ?? []), ...(flags.all ? ["@*"] : []), ...asGroups(flags.group)].filter(Boolean);
  if (terms.length === 0 && !flags.hostfile) throw new UsageError("No node to run on.");
  const unreadable = flags.hostfile?.find((path) => !isReadableFile(path));
  if (unreadable !== undefined) throw new CtlError(`cannot read the host file ${unreadable}`);
  // Operators work from left to right, so those of a later -w would reach into the earlier ones.
  const settle = async (targets: string, at: number): Promise<string> =>
    at > 0 && /[!&^]/.test(targets) ? String(await client.resolve({ ...groups, targets })) : targets;
  return {
    ...groups,
    targets: (await Promise.all(terms.map(settle))).filter(Boolean).join(","),
    hostFiles: flags.hostfile,
    exclude: [...(flags.x ?? []), ...asGroups(flags.X)],
    pick: flags.pick || undefined,
  };
}

export function usesSshpass(config: Config): boolean {
  return basename(config.words("ssh_path")[0] ?? "") === "sshpass";
}

/** ctl answers ssh's questions itself, so it stands in for sshpass. */
export function withSshpass(prompter: Prompter, config: Config): Prompter {
  const [, option, ...rest] = config.words("ssh_path");
  if (!usesSshpass(config) || !option?.startsWith("-")) return prompter;
  if (option !== "-f" || rest.length !== 2) throw config.invalid("ssh_path", "`sshpass SSH` or `sshpass -f FILE SSH`");
  const [password] = decodeText(readInventoryFile(rest[0] ?? "")).split(/\r?\n/);
  return {
    ...prompter,
    secret: async (question) => (/password/i.test(question) ? password : prompter.secret(question)),
  };
}

function sshOf(config: Config): Pick<Reach, "sshProgram" | "sshOptions"> {
  const expand = (word: string): string => word.replace(/^~(?=\/)/, homedir);
  const program = config.words("ssh_path").map(expand);
  const options = config.words("ssh_options").map(expand);
  const breaking = options.find((word) => BREAKS_PIPES.test(word));
  if (breaking) {
    throw new UsageError(`the ssh option ${breaking} cannot apply: use clush's -n for no input, and --sudo for sudo`);
  }
  return {
    sshProgram: program.length > 0 ? program.slice(usesSshpass(config) ? -1 : 0) : undefined,
    sshOptions: options.length > 0 ? options : undefined,
  };
}

export function reachOf(flags: Flags, config: Config): Reach {
  const { worker, remote, sudo } = flags;
  if (worker !== undefined && worker !== "exec" && worker !== "ssh") {
    throw new CtlError(`Could not load worker '${worker}': ctl has exec and ssh; without -R it also uses its agents`);
  }
  if (remote === "no" && flags.topology !== undefined) {
    throw new UsageError(
      "--remote=no cannot apply with --topology: ctl passes through gateways, and runs nothing there",
    );
  }
  const shared = { sudo, fanout: config.number("fanout") || undefined };
  if (worker === "exec" || remote === "no") return { ...shared, via: "local" };
  return {
    ...shared,
    ...sshOf(config),
    via: worker || config.wasAsked("ssh_options") || config.wasAsked("ssh_path") ? "openssh" : "auto",
    user: config.text("ssh_user"),
    topology: flags.topology ?? (worker ? undefined : usualPaths("topology.conf").at(-1)),
    connectTimeoutMs: config.milliseconds("connect_timeout"),
  };
}
