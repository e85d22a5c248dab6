// Whether the node can run jobs. Cheap looks are taken every second, and costly ones after a sign of trouble.
import { accessSync, closeSync, constants, existsSync, rmSync, statfsSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { wire } from "../proto/messages.ts";
import type { Keeper } from "./keeper/client.ts";
import {
  diskFault,
  findJournalFault,
  findProcessFault,
  PROCESSES_FOR_JOB,
  PROCESSES_FOR_KEEPER,
  silenceFault,
} from "./keeper/faults.ts";
import { FILES, openFolder } from "./keeper/folder.ts";
import { ROOM_FOR_START } from "./keeper/journal.ts";
import { shortageOf } from "./process/failure.ts";

const LOOK_MS = 1000;

function looksUnwritable(folder: string): boolean {
  try {
    if (!existsSync(folder)) return false;
    accessSync(folder, constants.W_OK);
    const { bavail, bsize, files, ffree } = statfsSync(folder);
    return bavail * bsize < ROOM_FOR_START || (files > 0 && ffree === 0);
  } catch {
    // A real write will name the cause.
    return true;
  }
}

function findDiskFault(folder: string): wire.NodeFault | undefined {
  const file = join(folder, FILES.trial);
  try {
    closeSync(openFolder(folder));
    try {
      writeFileSync(file, Buffer.alloc(ROOM_FOR_START), { mode: 0o600 });
    } finally {
      rmSync(file, { force: true });
    }
    return undefined;
  } catch (error) {
    const cause = error instanceof Error ? (error.cause ?? error) : error;
    return shortageOf(cause) ? undefined : diskFault(folder, cause);
  }
}

export class Health {
  faults: wire.NodeFault[] = [];
  #isSuspect = false;
  #timer: NodeJS.Timeout | undefined;

  constructor(private readonly keeper: Keeper) {}

  /** `changed` is not called for the faults that are there at first. */
  watch(changed: () => void): void {
    this.faults = this.#look();
    this.#timer = setInterval(() => {
      const before = JSON.stringify(this.faults);
      this.faults = this.#look();
      if (JSON.stringify(this.faults) !== before) changed();
    }, LOOK_MS).unref();
  }

  /** Something could not be started. */
  suspect(): void {
    this.#isSuspect = true;
  }

  stop(): void {
    clearInterval(this.#timer);
  }

  #look(): wire.NodeFault[] {
    const { folder, executable, watchdog } = this.keeper;
    watchdog.probe();
    if (watchdog.isSilent) return [silenceFault(folder)];
    if (watchdog.faults.length > 0) return watchdog.faults;
    const { isListening, startFailure } = watchdog;
    const isSuspect = this.#isSuspect || startFailure !== "";
    const processes = PROCESSES_FOR_JOB + (isListening ? 0 : PROCESSES_FOR_KEEPER);
    // A keeper that runs writes a damaged journal anew.
    const journal = isListening ? undefined : findJournalFault(folder, executable);
    const disk = isSuspect || looksUnwritable(folder) ? findDiskFault(folder) : undefined;
    const faults = [journal, disk, isSuspect ? findProcessFault(processes) : undefined].filter((fault) => !!fault);
    this.#isSuspect = isSuspect && faults.length > 0;
    if (faults.length > 0 || startFailure === "") return faults;
    // The failure is kept in `startFailure`.
    this.keeper.ping().catch(() => {});
    // A cause that has only just gone is the likely one, until that try has shown otherwise.
    if (this.faults.some(({ kind }) => kind !== "keeper")) {
      watchdog.startFailure = "";
      return this.faults;
    }
    const remedy = `check the node's installation of ctl, and ${join(folder, FILES.errors)}`;
    return [new wire.NodeFault({ kind: "keeper", cause: startFailure, remedy })];
  }
}
