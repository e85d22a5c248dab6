import { closeSync, readFileSync, renameSync, rmSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { syncPath } from "../../proto/durable.ts";
import { isId, newId } from "../../proto/names.ts";
import { shortageOf } from "../process/failure.ts";
import { FILES, openFolder } from "./folder.ts";
import { wasAbandoned } from "./tenancy.ts";

const FORMAT = "1";

function readOrEmpty(file: string): string {
  try {
    return readFileSync(file, "utf8").trim();
  } catch (error) {
    // A lack of descriptors says nothing of the file. Otherwise, what cannot be read is as good as lost.
    if (shortageOf(error)) throw error;
    return "";
  }
}

export const BOOT_ID: string = readOrEmpty("/proc/sys/kernel/random/boot_id");

/** Undefined if the folder has none from this boot. */
export function readStoreId(folder: string): string | undefined {
  const [format, id = "", boot = ""] = readOrEmpty(join(folder, FILES.store)).split(" ");
  return format === FORMAT && isId(id) && boot === BOOT_ID ? id : undefined;
}

/** For when records may have been lost. The agent then makes a new id, and no start meant for the old one is obeyed. */
export function retireStore(folder: string): void {
  rmSync(join(folder, FILES.store), { force: true });
  syncPath(folder);
}

/** Names the keeper's memory: under one id, an attempt that the keeper does not know has never started. */
export class Store {
  #unsaved = newId();
  #isInDoubt = false;

  constructor(private readonly folder: string) {
    try {
      // With no agent there to see it, the disk may have failed and been mounted again, which is as bad as a reboot.
      if (wasAbandoned(folder)) retireStore(folder);
    } catch {
      // The folder cannot be changed now. Its id is replaced as soon as it can.
      this.#isInDoubt = true;
    }
  }

  /** Whether a reboot is sure to change the id. */
  get endsWithBoot(): boolean {
    return BOOT_ID !== "";
  }

  /** Read each time, since the folder may go while the agent runs. */
  id(): string {
    const id = readStoreId(this.folder);
    if (id && !this.#isInDoubt) return id;
    const file = join(this.folder, FILES.store);
    const fresh = this.#unsaved;
    try {
      closeSync(openFolder(this.folder));
      writeFileSync(`${file}.new`, `${FORMAT} ${fresh} ${BOOT_ID}\n`, { mode: 0o600 });
      renameSync(`${file}.new`, file);
      this.#unsaved = newId();
      this.#isInDoubt = false;
    } catch {
      // The id then lasts as long as this agent. The keeper refuses each start, and names the cause.
    }
    return fresh;
  }
}
