// The options that exec and shell share.
import { resolve } from "node:path";
import { type Command, Option } from "commander";
import type { ExecOptions } from "../../client/exec.ts";
import { UsageError } from "../../proto/errors.ts";
import { addTargetOptions, addVariable, reachOf, type TargetFlags } from "../target-options.ts";
import type { StreamFlags } from "./streams.ts";

export interface ProcessFlags extends TargetFlags, StreamFlags {
  forwardAgent?: boolean;
  verbose?: boolean;
  prefer?: string;
  env?: Record<string, string>;
  cwd?: string;
}

/** The node takes a relative folder from the account's home. */
export function folderOf(given: string | undefined): string | undefined {
  if (given === undefined) return undefined;
  return /^~(\/|$)/.test(given) ? given.slice(2) : resolve(given);
}

export function addProcessOptions(command: Command): Command {
  return addTargetOptions(command)
    .option("--prefer <node>", "take this one of the targets if it can be reached")
    .option("-t, --tty", "use a pty, even if input or output is redirected")
    .option("-T, --no-tty", "use pipes, even on a terminal")
    .addOption(new Option("--half-pty", "use a pty, and keep standard error apart").conflicts("tty"))
    .option("-A, --forward-agent", "let the command use your ssh-agent")
    .option("-v, --verbose", "say which node was chosen, and why")
    .option("-e, --env <KEY=VALUE>", "set a variable", addVariable);
}

export function execOptionsOf(flags: ProcessFlags): ExecOptions {
  const sshAgent = flags.forwardAgent ? process.env.SSH_AUTH_SOCK : undefined;
  if (flags.forwardAgent && !sshAgent) throw new UsageError("-A needs an ssh-agent, and SSH_AUTH_SOCK is not set");
  return { ...reachOf(flags), prefer: flags.prefer, env: flags.env, cwd: flags.cwd, sshAgent };
}
