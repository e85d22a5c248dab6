// Tells the remote command from ctl's own arguments.
import { isUtf8 } from "node:buffer";
import { existsSync, readFileSync } from "node:fs";
import { UsageError } from "../proto/errors.ts";

/** Node replaces bytes that are not UTF-8, and `rm` of the name that results could hit another file. */
export function refuseMangledArguments(): void {
  const raw = "/proc/self/cmdline";
  if (!process.argv.some((word) => word.includes("\uFFFD"))) return;
  if (existsSync(raw) && isUtf8(readFileSync(raw))) return;
  throw new UsageError("an argument is not valid UTF-8: write such bytes in a shell line, as in \"$(printf '\\351')\"");
}

/** Splits commander's operands at `--`. Without one, the first operand is the targets and the rest the command. */
export function splitOperands(operands: readonly string[]): { before: string[]; words: string[] } {
  const dashes = process.argv.indexOf("--");
  const cut = dashes < 0 ? 1 : operands.length - (process.argv.length - dashes - 1);
  if (cut < 0) throw new UsageError("an option before -- lacks its value");
  if (dashes < 0 && operands.length > 1) {
    // Otherwise ctl would take the -n of `ctl run n1 make -n` for its own, and run another command than was meant.
    throw new UsageError(`put -- before the command, as in: ${operands[0]} -- ${operands[1]} ...`);
  }
  return { before: operands.slice(0, cut), words: operands.slice(cut) };
}

/** One word is a shell line; several are an exact argument vector, unless they are to be joined as ssh does. */
export function commandOf(words: readonly string[], joined: boolean): string | readonly string[] {
  if (words.length === 0) throw new UsageError("no command was given: put it after --");
  return words.length === 1 || joined ? words.join(" ") : words;
}
