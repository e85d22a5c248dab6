import type { Command } from "commander";
import { parseDuration } from "../../proto/quantities.ts";
import { withClient } from "../connected.ts";
import { type CopyFlags, copyOperands, defineCopy } from "../copy-options.ts";
import { reporting, showTransfer } from "../output/transfer.ts";
import { collect, reachOf } from "../target-options.ts";

interface PushFlags extends CopyFlags {
  dest?: string;
  skip?: string[];
  stallTimeout?: number;
}

const EXAMPLES = `
Each file is verified and replaced atomically. Files that a node has already are skipped.

Examples:
  ctl push @oss /etc/motd                           to the same path
  ctl push @oss motd.new --dest /etc/motd --sudo    under another name
  ctl push @compute -p app tools --dest /opt/       into a folder
  ctl push @compute site/. --dest /var/www          the contents of a folder
  ctl push @compute app --skip .git --skip '*.o'    without some files`;

async function execute(operands: string[], flags: PushFlags): Promise<void> {
  const { selection, sources } = copyOperands(operands, flags);
  const { dest, skip, preserve } = flags;
  const options = { ...reachOf(flags), dest, skip, preserve, stallMs: flags.stallTimeout };
  process.exit(
    await withClient((_, cluster) =>
      showTransfer(
        (shown) => reporting(cluster.push(selection, sources, { ...options, signal: shown.signal }), shown),
        flags.json,
      ),
    ),
  );
}

export function define(program: Command): void {
  defineCopy(program, "push")
    .description("copy files and folders to many nodes")
    .usage("TARGETS SOURCE... [--dest PATH] [options]")
    .option("--dest <path>", "a folder or a new name, from the account's home (default: each source's own path)")
    .option("--skip <pattern>", "leave out the files and folders that match, as rsync's --exclude does", collect)
    .option("--stall-timeout <duration>", "drop a node that takes no data for this long (default: 30s)", parseDuration)
    .addHelpText("after", EXAMPLES)
    .action(execute);
}
