import { closeSync, existsSync, linkSync } from "node:fs";
import { join } from "node:path";
import { CtlError, messageOf } from "../../proto/errors.ts";
import { explain, findJournalFault } from "./faults.ts";
import { FILES, openFolder } from "./folder.ts";
import { Journal } from "./journal.ts";
import { salvageJournal } from "./journal-format.ts";
import { retireStore } from "./store.ts";
import { lock } from "./tenancy.ts";

/** Replaces a journal that no keeper accepts by what can be read of it. Returns what to tell the admin. */
export function repairJournal(folder: string): string {
  const file = join(folder, FILES.journal);
  if (!existsSync(folder)) throw new CtlError(`there is no folder ${folder}: name the agent's --state-dir`);
  closeSync(openFolder(folder));
  const fault = findJournalFault(folder, "");
  if (!fault) return `${file} needs no repair`;
  const { records, format } = salvageJournal(file);
  if (format === "newer") throw new CtlError(explain(fault));
  if (lock(folder) === undefined) {
    throw new CtlError(
      `a keeper is using ${folder}, and writes its journal anew by itself: check that it is not stopped`,
    );
  }
  const aside = `${file}.damaged-${Date.now()}`;
  try {
    // In this order, a repair that is cut short can be run again, and the old store never has a journal with holes.
    retireStore(folder);
    linkSync(file, aside);
    new Journal(file, 0, () => [...records.values()]);
  } catch (error) {
    throw new CtlError(`cannot repair ${file} (${messageOf(error)}): make room on its disk, and try again`);
  }
  return `kept ${records.size} records of jobs and sessions; the damaged journal is now ${aside}`;
}
