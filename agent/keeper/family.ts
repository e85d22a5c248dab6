// Finds what a held process has started. It needs no parent, so it works for those of a keeper that died.
import { constants } from "node:os";
import { setTimeout as delay } from "node:timers/promises";
import { hasVariable, listProcesses, type ProcessEntry, signalProcess } from "../process/process-table.ts";

const { SIGCONT, SIGHUP, SIGKILL, SIGTERM } = constants.signals;

export const HELD_VARIABLE = "CTL_HELD";
const TERM_GRACE_MS = 2000;
const KILL_LIMIT_MS = 5000;
const MARK_LIMIT_MS = 250;
// A family that forks as fast as it is signalled must not hold us for ever.
const ROUNDS = 10;

export class Family {
  private readonly mark: string;
  private readonly bornAt: number;
  /** Start times by pid: a member stays one after its parent has died. */
  private readonly known = new Map<number, number>();

  /** `leader` is for a command that clears its environment. */
  constructor(key: string, leader?: ProcessEntry) {
    this.mark = `${HELD_VARIABLE}=${key}`;
    this.bornAt = leader?.startTime ?? 0;
    if (leader) this.known.set(leader.pid, leader.startTime);
  }

  /** Signals each member once, those born meanwhile too. */
  async signal(signal: number): Promise<void> {
    const told = new Set<number>();
    for (let round = 0; round < ROUNDS; round++) {
      const fresh = (await this.find()).filter(({ pid }) => !told.has(pid));
      if (fresh.length === 0) return;
      // A shell that saw its child stop, or itself go on first, would take the job for suspended.
      for (const member of signal === SIGCONT ? fresh.reverse() : fresh) {
        told.add(member.pid);
        signalProcess(member, signal);
      }
    }
  }

  /** An interactive shell ignores SIGTERM, and `nohup` SIGHUP. */
  async end(): Promise<void> {
    for (const member of await this.find()) {
      for (const signal of [SIGTERM, SIGHUP, SIGCONT]) signalProcess(member, signal);
    }
    const start = performance.now();
    for (let pauseMs = 5; performance.now() < start + TERM_GRACE_MS + KILL_LIMIT_MS; pauseMs *= 2) {
      await delay(Math.min(pauseMs, 200));
      const members = await this.find();
      if (members.length === 0) return;
      if (performance.now() > start + TERM_GRACE_MS) for (const member of members) signalProcess(member, SIGKILL);
    }
  }

  /** Oldest first. */
  private async find(): Promise<ProcessEntry[]> {
    const table = listProcesses().filter(({ pid, startTime }) => pid !== process.pid && startTime >= this.bornAt);
    const knows = ({ pid, startTime }: ProcessEntry): boolean => this.known.get(pid) === startTime;
    const examined = table.map(async (entry) => {
      if (knows(entry) || !(await hasVariable(entry.pid, this.mark))) return;
      this.known.set(entry.pid, entry.startTime);
    });
    await Promise.race([Promise.all(examined), delay(MARK_LIMIT_MS + table.length)]);
    const members = new Set(table.filter(knows).map(({ pid }) => pid));
    for (let size = 0; size < members.size; ) {
      size = members.size;
      for (const { pid, parent, session } of table) if (members.has(parent) || members.has(session)) members.add(pid);
    }
    const found = table.filter(({ pid }) => members.has(pid));
    for (const { pid, startTime } of found) this.known.set(pid, startTime);
    return found.filter(({ alive }) => alive).sort((a, b) => a.startTime - b.startTime);
  }
}
