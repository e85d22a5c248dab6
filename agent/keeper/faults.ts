// What keeps a node from running jobs, in words for its admin. The agent and the keeper both look for it.
import { closeSync, existsSync, openSync, readFileSync, readSync, realpathSync, statSync } from "node:fs";
import { join } from "node:path";
import { codeOf, messageOf } from "../../proto/errors.ts";
import { wire } from "../../proto/messages.ts";
import { quoteIfNeeded } from "../../proto/quoting.ts";
import type { Child } from "../process/child.ts";
import { shortageOf } from "../process/failure.ts";
import { holdsAny } from "../process/process-table.ts";
import { spawn } from "../process/spawn.ts";
import { Stdio } from "../process/stdio.ts";
import { FILES } from "./folder.ts";
import { formatOf, HEADER } from "./journal-format.ts";

/** A job that can start, but not fork, would fail for no fault of its own. */
export const PROCESSES_FOR_JOB = 4;
/** Its threads count as processes. */
export const PROCESSES_FOR_KEEPER = 11;
const PIPES_FOR_JOB = 4;

export const explain = ({ cause, remedy }: wire.NodeFault): string => `${cause}: ${remedy}`;

export function diskFault(folder: string, error: unknown): wire.NodeFault {
  const code = codeOf(error) ?? messageOf(error);
  const isFull = code === "ENOSPC" || code === "EDQUOT";
  return new wire.NodeFault({
    kind: "disk",
    cause: isFull ? `the disk of ${folder} is full` : `nothing can be written to ${folder} (${code})`,
    remedy: `${isFull ? "free space there" : "make it writable"}, or give the agent another --state-dir`,
  });
}

/** Tries whether `count` more processes can exist at once. */
export function findProcessFault(count: number): wire.NodeFault | undefined {
  const stdio = new Stdio();
  const children: Child[] = [];
  try {
    for (let pipes = 0; pipes < PIPES_FOR_JOB; pipes++) stdio.addPipe("write");
    // Each counts against the limits until it is released.
    while (children.length < count) children.push(spawn({ file: "/bin/sh", argv: ["sh", "-c", ":"], env: [] }, []));
    return undefined;
  } catch (error) {
    const cause = shortageOf(error);
    const remedy = "end or cancel what uses them up, or raise the limit; the node then returns by itself";
    return cause ? new wire.NodeFault({ kind: "processes", cause, remedy }) : undefined;
  } finally {
    stdio.close();
    for (const child of children) child.release();
  }
}

function beginningOf(file: string): Buffer {
  const bytes = Buffer.alloc(2 * HEADER.length);
  const fd = openSync(file, "r");
  try {
    readSync(fd, bytes);
    return bytes;
  } finally {
    closeSync(fd);
  }
}

/** Whether a keeper would refuse the journal. `executable` is the script that Node runs as `ctl`. */
export function findJournalFault(folder: string, executable: string): wire.NodeFault | undefined {
  const file = join(folder, FILES.journal);
  let cause = `the journal ${file} is damaged`;
  try {
    const format = existsSync(file) ? formatOf(beginningOf(file)) : "known";
    if (format === "known") return undefined;
    if (format === "newer") {
      return new wire.NodeFault({ kind: "journal", cause: `a newer ctl wrote ${file}`, remedy: "upgrade ctl there" });
    }
  } catch (error) {
    if (shortageOf(error)) return undefined;
    cause = `the journal ${file} cannot be read (${codeOf(error)})`;
  }
  // A deployed agent's ctl is on no PATH.
  const command = [process.execPath, executable, "keeper", "--repair", "--state-dir", folder].map(quoteIfNeeded);
  return new wire.NodeFault({ kind: "journal", cause, remedy: `run \`${command.join(" ")}\` on the node` });
}

/** The holder of the folder's lock, which need not answer for this. */
export function pidOfKeeper(folder: string): number | undefined {
  try {
    const lock = realpathSync(join(folder, FILES.lock));
    const holders = new RegExp(` (\\d+) \\w+:\\w+:${statSync(lock, { bigint: true }).ino} `, "g");
    const pids = Array.from(readFileSync("/proc/locks", "utf8").matchAll(holders), ([, pid]) => Number(pid));
    return pids.find((pid) => holdsAny(pid, [lock]));
  } catch {
    // There is no lock, or /proc does not show it.
    return undefined;
  }
}

export function silenceFault(folder: string): wire.NodeFault {
  const pid = pidOfKeeper(folder);
  return new wire.NodeFault({
    kind: "keeper",
    cause: `the keeper${pid ? ` (pid ${pid})` : ""} does not answer`,
    remedy: `if it is stopped, run \`kill -CONT ${pid ?? "PID"}\` on the node; else check the disk of ${folder}, or kill it, which loses its jobs and sessions`,
  });
}
