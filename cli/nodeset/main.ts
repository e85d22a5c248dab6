import { CommanderError } from "commander";
import type { Groups } from "../../client/groups.ts";
import { decodeText, NodeSetError, needsGroups } from "../../nodeset/index.ts";
import { messageOf, UsageError } from "../../proto/errors.ts";
import { compute, type Step, stepsOf } from "./operands.ts";
import { type Flags, parseArguments } from "./options.ts";
import { listLines, setLines, sourceLines } from "./report.ts";

const hasGroups = ({ operand }: Step): boolean =>
  needsGroups(typeof operand === "string" ? operand : decodeText(operand));

async function withGroups(flags: Flags, use: (groups: Groups) => string[]): Promise<string[]> {
  const { withClient } = await import("../connected.ts");
  const options = { source: flags.groupsource, groupsConf: flags.groupsconf };
  return withClient((client) => client.withGroups(options, use));
}

async function linesFor(flags: Flags, operands: readonly string[]): Promise<string[]> {
  if (flags.groupsources || flags.listSources) return withGroups(flags, (groups) => sourceLines(flags, groups));
  if (flags.rangeset && flags.groupsource && !flags.quiet) {
    console.error(`WARNING: option group source "${flags.groupsource}" ignored`);
  }
  const steps = await stepsOf(flags, operands);
  if (flags.list || flags.listAll) {
    return withGroups(flags, (groups) =>
      listLines(steps.length > 0 ? compute(steps, flags, groups) : undefined, flags, groups),
    );
  }
  if (!flags.regroup && !flags.groupsource && !steps.some(hasGroups)) return setLines(compute(steps, flags), flags);
  return withGroups(flags, (groups) => setLines(compute(steps, flags, groups), flags, groups));
}

function print(text: string): Promise<void> {
  return new Promise((resolve, reject) => {
    // A reader such as `head` may leave early, which is no failure.
    process.stdout.once("error", (error) => ("code" in error && error.code === "EPIPE" ? resolve() : reject(error)));
    process.stdout.write(text, (error) => error || resolve());
  });
}

/** ClusterShell's nodeset, given the words after its name. Returns 2 for bad usage; the original's `badSet` is 1. */
export async function nodesetMain(argv: readonly string[], name = "nodeset", badSet = 1): Promise<number> {
  let debug = false;
  try {
    const { flags, operands } = parseArguments(argv, name);
    debug = flags.debug === true;
    const lines = await linesFor(flags, operands);
    await print(lines.map((line) => `${line}\n`).join(""));
    return 0;
  } catch (error) {
    if (error instanceof CommanderError) return error.exitCode === 0 ? 0 : 2;
    console.error(debug ? error : `${name}: ${messageOf(error)}`);
    if (error instanceof NodeSetError) return badSet;
    return error instanceof UsageError ? 2 : 1;
  }
}
