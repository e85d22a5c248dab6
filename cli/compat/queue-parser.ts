// The command line of the tools that take options, and then a command with options of its own.
import { Command } from "commander";
import { printable } from "../output/printable.ts";

/** `-h` is left free, since these tools mean a host by it. */
export function toolParser(tool: string, usage: string, examples: string): Command {
  return new Command(tool)
    .usage(usage)
    .argument("[words...]")
    .passThroughOptions()
    .helpOption("--help", "show this help")
    .addHelpText("after", `\nExamples:${examples}`)
    .configureOutput({ outputError: (text, write) => write(text.replace(/^error:/, `${tool}:`)) })
    .exitOverride();
}

export function sayUnused(tool: string, what: string, why: string): void {
  console.error(`${tool}: ${what} does not apply: ${why}`);
}

export function waitNotice(tool: string, queue: string): (reason: string) => void {
  return (reason) => console.error(`${tool}: waiting for a slot in queue ${queue}: ${printable(reason)}`);
}
