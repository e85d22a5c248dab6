import type { Command } from "commander";
import { withClient } from "../connected.ts";
import { type CopyFlags, copyOperands, defineCopy } from "../copy-options.ts";
import { reporting, showTransfer } from "../output/transfer.ts";
import { reachOf } from "../target-options.ts";

const EXAMPLES = `
Examples:
  ctl pull @oss /etc/fstab --dest fstabs            writes fstabs/fstab.oss1 and so on
  ctl pull @mds /etc/lustre -p --sudo --dest saved  a tree, with modes and times`;

async function execute(operands: string[], flags: CopyFlags & { dest: string }): Promise<void> {
  const { selection, sources } = copyOperands(operands, flags);
  const options = { ...reachOf(flags), dest: flags.dest, preserve: flags.preserve };
  process.exit(
    await withClient((_, cluster) =>
      showTransfer(
        (shown) => reporting(cluster.pull(selection, sources, { ...options, signal: shown.signal }), shown),
        flags.json,
      ),
    ),
  );
}

export function define(program: Command): void {
  defineCopy(program, "pull")
    .description("copy files and folders from many nodes")
    .usage("TARGETS SOURCE... --dest FOLDER [options]")
    .requiredOption("--dest <folder>", "the local folder that gets name.NODE")
    .addHelpText("after", EXAMPLES)
    .action(execute);
}
