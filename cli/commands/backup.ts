import type { Command } from "commander";
import type { KeyFolders } from "../../deploy/backup/keys.ts";
import { readControllerHome } from "../../proto/authority.ts";
import { homeFolder } from "../../proto/home.ts";
import { formatCounts } from "../output/counts.ts";
import { isoTime } from "../output/units.ts";

const EXAMPLES = `
Run it on a controller's host, while the broker is up. The file is not encrypted, and its keys give root on every node.

Examples:
  ctl backup /srv/backups/ctl-$(date +%F)
  ctl backup ctl.backup --root-keys /mnt/usb/root-keys`;

async function backup(file: string, flags: KeyFolders & { json?: boolean }): Promise<void> {
  const { writeArchive } = await import("../../deploy/backup/archive.ts");
  const { collectFiles } = await import("../../deploy/backup/keys.ts");
  const { batchesOf, countsOf, readState } = await import("../../controller/backup.ts");
  const home = homeFolder();
  const keys = await readControllerHome(home);
  const files = collectFiles(home, flags);
  const takenAt = Date.now();
  const state = await readState(keys);
  const bytes = writeArchive(file, { takenAt, files, batches: batchesOf(state) });
  const rootKeys = Object.keys(files).some((name) => name.startsWith("root-keys/"));
  const counts = countsOf(state);
  if (flags.json) return console.log(JSON.stringify({ file, bytes, takenAt: isoTime(takenAt), rootKeys, ...counts }));
  console.log(`Wrote ${file} (${formatCounts(counts)}). Keep it secret: its keys give root on every node.`);
  if (!rootKeys) console.error("ctl: root-keys/ is not in it. A restore works without it, but `ctl renew` needs it.");
}

export function define(program: Command): void {
  program
    .command("backup")
    .description("save the cluster's state and keys in one file, while it runs")
    .argument("<file>", "a new file, or an earlier backup to replace")
    .option("--root-keys <folder>", "where root-keys/ is, if it has been moved")
    .option("--broker <folder>", "a copy of a broker's folder, if this host has none")
    .option("--json", "print JSON Lines")
    .addHelpText("after", EXAMPLES)
    .action(backup);
}
