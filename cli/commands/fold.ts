import type { Command } from "commander";

export function define(program: Command): void {
  program
    .command("fold")
    .description("gather `node: line` text from standard input, as clubak does")
    // Its options are declared in one place, which also serves it under clubak's name.
    .helpOption(false)
    .allowUnknownOption()
    .argument("[OPTIONS...]")
    .addHelpText("after", "\nExamples:\n  ctl fold -b < saved.log\n  ctl fold --help    every option")
    .action(async () => {
      const { foldMain } = await import("../fold/main.ts");
      process.exit(await foldMain(process.argv.slice(process.argv.indexOf("fold", 2) + 1)));
    });
}
