import { mkdirSync, realpathSync, symlinkSync } from "node:fs";
import { join } from "node:path";
import type { Command } from "commander";
import { CtlError, codeOf, messageOf } from "../../proto/errors.ts";
import { TOOLS } from "../compat/index.ts";

const EXAMPLES = `
Every word after the tool's name is that tool's own. Through a link with its name, ctl acts as that tool.

Examples:
  ctl compat clush -bw 'oss[1-16]' uname -r
  ctl compat nodeset -f n1 n2 n3
  ctl compat install ~/bin`;

function leadsTo(link: string, executable: string): boolean {
  try {
    return realpathSync(link) === executable;
  } catch {
    // A link that leads nowhere is still someone else's.
    return false;
  }
}

function install(folder: string, { json }: { json?: boolean }): void {
  const executable = realpathSync(process.argv[1] ?? "");
  const taken: string[] = [];
  for (const tool of Object.keys(TOOLS)) {
    const link = join(folder, tool);
    try {
      mkdirSync(folder, { recursive: true });
      symlinkSync(executable, link);
    } catch (error) {
      const inTheWay = codeOf(error) === "EEXIST" && error instanceof Error && "dest" in error;
      if (!inTheWay) throw new CtlError(`cannot make ${link}: ${messageOf(error)}`);
      if (!leadsTo(link, executable)) {
        taken.push(link);
        continue;
      }
    }
    console.log(json ? JSON.stringify({ tool, link, target: executable }) : `${link} -> ${executable}`);
  }
  if (taken.length > 0) {
    throw new CtlError(`left other files alone: ${taken.join(", ")}; move them away, or name a folder earlier in PATH`);
  }
}

export function define(program: Command): void {
  const compat = program
    .command("compat")
    .description("take the command lines of clush, queue and other older tools")
    .usage("TOOL [ARGS...] | install FOLDER")
    .addHelpText("after", EXAMPLES);
  // These are for the help and for completion: main.ts calls a tool before commander can read its words.
  for (const tool of Object.keys(TOOLS)) compat.command(tool).description(`act as ${tool}`).helpOption(false);
  compat
    .command("install")
    .description("make a link with each tool's name, never over another file")
    .argument("<folder>")
    .option("--json", "print one JSON object per link")
    .addHelpText("after", "\nExamples:\n  ctl compat install ~/bin\n  sudo ctl compat install /usr/local/bin")
    .action(install);
}
