import { basename } from "node:path";
import type { wire } from "../../proto/messages.ts";
import { buildEnvironment } from "./environment.ts";
import { StartError } from "./failure.ts";
import type { Account } from "./own-account.ts";
import { ownUmask, type Resources } from "./resources.ts";

/** A spec, checked and resolved for one account. */
export interface Command {
  account: Account;
  /** The first word of `argv`. */
  name: string;
  argv: string[];
  env: Map<string, string>;
  /** Absolute. Empty: the home, or / if that cannot be entered. */
  folder: string;
  jobControl: boolean;
  /** Undefined if it is inherited. */
  umask: number | undefined;
  resources: Resources;
}

const BOURNE_SHELLS = /^(sh|ash|dash|bash|rbash|ksh(93)?|mksh|oksh|pdksh|zsh|yash)$/;

/** As itself, zsh reads .zshenv and splits no variable into words. As ksh, a line means what it does to the others. */
const optionsOf = (shell: string): string[] => (basename(shell) === "zsh" ? ["--emulate", "ksh"] : []);

export function checkSpec(spec: wire.Spec): void {
  if (spec.line !== "" && spec.argv.length > 0) throw new StartError("a command is a line or arguments, not both");
  if (!spec.line && !spec.argv[0]) throw new StartError("the command is empty", 127);
  if ((spec.umask ?? 0) > 0o777) throw new StartError("a umask is at most 0777");
  const texts = { "the command line": [spec.line], "an argument": spec.argv, "the folder": [spec.cwd] };
  for (const [what, values] of Object.entries({ ...texts, "the account": [spec.account] })) {
    if (values.some((value) => value.includes("\0"))) throw new StartError(`${what} contains a NUL byte`);
  }
}

export function resolveCommand(
  spec: wire.Spec,
  account: Account,
  fixedEnv: Record<string, string>,
  resources: Resources,
): Command {
  const shell = BOURNE_SHELLS.test(basename(account.shell)) ? account.shell : "/bin/sh";
  const words = spec.argv.length === 1 && spec.argv[0] === "-" ? [account.shell, "-l"] : spec.argv;
  const name = words[0] ?? shell;
  // The space keeps a line that begins like an option from being read as one.
  const argv = spec.line ? [shell, ...optionsOf(shell), "-c", spec.line.replace(/^[-+]/, " $&")] : words;
  const folder = spec.cwd === "" || spec.cwd.startsWith("/") ? spec.cwd : `${account.home}/${spec.cwd}`;
  const term = spec.terminal ? { TERM: spec.terminal.term || "dumb" } : undefined;
  const env = buildEnvironment(account, spec.env, { ...term, ...fixedEnv });
  const umask = typeof spec.umask === "number" && spec.umask !== ownUmask() ? spec.umask : undefined;
  return { account, name, argv, env, folder, jobControl: spec.jobControl, umask, resources };
}
