import { constants } from "node:os";
import { setTimeout as delay } from "node:timers/promises";
import { CtlError } from "../../proto/errors.ts";
import { readProcess, signalProcess } from "../process/process-table.ts";
import { Keeper } from "./client.ts";
import { pidOfKeeper } from "./faults.ts";

const EXIT_LIMIT_MS = 10_000;
// It is not our child, so no event tells of its end.
const POLL_MS = 10;

/** Resolves once the folder's keeper, and all that it held, have gone. */
export async function stopKeeper(folder: string): Promise<void> {
  const holder = readProcess(pidOfKeeper(folder) ?? 0);
  if (holder) signalProcess(holder, constants.signals.SIGCONT);
  const keeper = new Keeper(folder, console);
  const pid = await keeper.shutDown();
  keeper.close();
  const deadline = performance.now() + EXIT_LIMIT_MS;
  while (pid && readProcess(pid)?.alive) {
    if (performance.now() > deadline) throw new CtlError(`the keeper (pid ${pid}) has not exited: kill it`);
    await delay(POLL_MS);
  }
}
