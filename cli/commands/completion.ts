import { Argument, type Command } from "commander";
import { SCRIPTS } from "../completion/scripts.ts";
import { print } from "../output/writer.ts";
import { splitShellWords } from "../shell-words.ts";

const EXAMPLES = `
Examples:
  source <(ctl completion bash)                              in ~/.bashrc
  source <(ctl completion zsh)                               in ~/.zshrc, after compinit
  ctl completion fish > ~/.config/fish/completions/ctl.fish`;

/** bash replaces only `part`, which is the word from its last quote, colon or equals sign on. */
async function complete(program: Command, line: string, part: string | undefined): Promise<void> {
  const { words, midWord } = splitShellWords(line);
  const typed = (midWord && words.pop()) || "";
  const found = await (await import("../completion/candidates.ts")).candidates(program, words.slice(1), typed);
  const rows = found.map(({ word, description }) =>
    part === undefined
      ? [word, description?.split("\n")[0]].filter(Boolean).join("\t")
      : part + word.slice(typed.length),
  );
  await print("stdout", rows.map((row) => `${row}\n`).join(""));
  // A cluster that is down may still be being tried.
  process.exit(0);
}

export function define(program: Command): void {
  program
    .command("completion")
    .description("print a script that completes commands, options, groups and nodes")
    .addArgument(new Argument("<shell>", "the shell that will read it").choices(Object.keys(SCRIPTS)))
    .addHelpText("after", EXAMPLES)
    .action((shell: string) => print("stdout", `${SCRIPTS[shell]}\n`));
  program
    .command("__complete", { hidden: true })
    .argument("<line>")
    .argument("[part]")
    .action((line: string, part: string | undefined) => complete(program, line, part));
}
