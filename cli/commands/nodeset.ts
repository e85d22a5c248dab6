import type { Command } from "commander";

export function define(program: Command): void {
  const run = async (argv: string[]): Promise<number> =>
    (await import("../nodeset/main.ts")).nodesetMain(argv, "ctl nodeset", 2);
  program
    .command("nodeset")
    .description("fold, expand, count and combine node sets; list groups")
    // The order of its words matters, so it reads them itself.
    .helpOption(false)
    .allowUnknownOption()
    .argument("[ARGS...]")
    .addHelpText("after", "\nExamples:\n  ctl nodeset -f n1 n2 n3\n  ctl nodeset --help    every option")
    .action(async () => {
      process.exitCode = await run(process.argv.slice(process.argv.indexOf("nodeset", 2) + 1));
    });
}
