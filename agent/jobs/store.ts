import { closeSync, readFileSync, renameSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { isId, newId } from "../../proto/names.ts";
import { openFolder } from "../keeper/folder.ts";

const FORMAT = "1";

function readOrEmpty(file: string): string {
  try {
    return readFileSync(file, "utf8").trim();
  } catch {
    // What cannot be read is as good as lost.
    return "";
  }
}

/** Names the keeper's memory: under one id, an attempt that the keeper does not know has never started. */
export class Store {
  readonly #boot = readOrEmpty("/proc/sys/kernel/random/boot_id");
  #unsaved = newId();

  constructor(private readonly folder: string) {}

  /** Whether a reboot is sure to change the id. */
  get endsWithBoot(): boolean {
    return this.#boot !== "";
  }

  /** Read each time, since the folder may go while the agent runs. */
  id(): string {
    const file = join(this.folder, "store");
    const [format, id = "", boot = ""] = readOrEmpty(file).split(" ");
    if (format === FORMAT && isId(id) && boot === this.#boot) return id;
    const fresh = this.#unsaved;
    try {
      closeSync(openFolder(this.folder));
      writeFileSync(`${file}.new`, `${FORMAT} ${fresh} ${this.#boot}\n`, { mode: 0o600 });
      renameSync(`${file}.new`, file);
      this.#unsaved = newId();
    } catch {
      // The id then lasts as long as this agent. The keeper refuses each start, and names the cause.
    }
    return fresh;
  }
}
