import { UsageError } from "../proto/errors.ts";
import { checkName } from "../proto/names.ts";
import { requirePlainNames } from "./shell/variables.ts";
import type { ProcessSpec } from "./transport.ts";

// Linux takes no longer single argument or variable. The total stays within what the controller dispatches.
const MAX_WORD_BYTES = 128 * 1024 - 1;
const MAX_TOTAL_BYTES = 500 * 1024;

/** Beside a shell's names, these are in use: `spring.profile`, `npm_config_@a:registry`, and bash's for functions. */
export function isVariableName(name: string): boolean {
  return /^[A-Za-z_][\w.:@/+-]*(%%|\(\))?$/.test(name);
}

/** Refuses a spec that no node could start as it was meant. */
export function checkSpec({ command, user, env = {}, cwd = "", script }: ProcessSpec & { script?: unknown }): void {
  const words = typeof command === "string" ? [command] : command;
  if (!words[0]?.trim()) throw new UsageError("the command is empty");
  if (user !== undefined) checkName("account", user);
  const badKey = Object.keys(env).find((key) => !isVariableName(key));
  if (badKey !== undefined) {
    throw new UsageError(`${JSON.stringify(badKey)} is not a variable's name: use letters, digits and _ . -`);
  }
  if (script) requirePlainNames(env, "a script");
  let total = 0;
  for (const text of [...words, ...Object.entries(env).map((pair) => pair.join("=")), cwd]) {
    const bytes = Buffer.byteLength(text);
    total += bytes + 1;
    if (text.includes("\0")) throw new UsageError("a command, variable or folder cannot hold a NUL character");
    if (/[\ud800-\udfff]/u.test(text))
      throw new UsageError("a command, variable or folder holds half a surrogate pair");
    if (bytes > MAX_WORD_BYTES) throw new UsageError(`a word or variable has ${bytes} bytes, and the limit is 128 KiB`);
  }
  if (total > MAX_TOTAL_BYTES) {
    throw new UsageError(`the command and its variables have ${total} bytes, and the limit is 500 KiB`);
  }
}
