import { constants } from "node:os";
import { setTimeout as sleep } from "node:timers/promises";
import { type Child, isChild } from "./child.ts";
import { hasVariable, holdsAny, listProcesses, type ProcessEntry, signalProcess } from "./process-table.ts";

const { SIGCONT, SIGKILL, SIGSTOP, SIGTERM } = constants.signals;

/** Set for every command, to a value of its own. It finds a daemon that has left its parent, session and pipes. */
export const MARK_VARIABLE = "CTL_TREE";
const TERM_GRACE_MS = 2000;
// What outlasts SIGKILL for this long is stuck in the kernel, or belongs to an account we may not signal.
const KILL_LIMIT_MS = 5000;
const MARK_LIMIT_MS = 250;

/** Everything that a command started. The leader must not be released while a method is at work. */
export class ProcessTree {
  private readonly leader: Child;
  private readonly links: string[];
  private readonly mark: string;
  /** Start times by pid. A member stays one after the parent that tied it to us has died. */
  private readonly known = new Map<number, number>();
  private readonly examining = new Set<string>();

  constructor(leader: Child, links: string[], mark: string) {
    this.leader = leader;
    this.links = links;
    this.mark = mark;
  }

  /** SIGTERM, and SIGKILL for what is left after the grace time. Resolves to the pids that survived both. */
  async terminate(): Promise<number[]> {
    const members = await this.find();
    this.signal(members, SIGTERM);
    this.signal(members, SIGCONT);
    const left = await this.waitUntilGone(TERM_GRACE_MS, () => {});
    return left.length > 0 ? this.kill() : [];
  }

  /** Resolves to the pids that survived. */
  async kill(): Promise<number[]> {
    // Stopped, the group cannot start more while we look, and its children keep their parents.
    this.leader.signalGroup(SIGSTOP);
    this.signal(await this.find(), SIGKILL);
    return this.waitUntilGone(KILL_LIMIT_MS, (members) => this.signal(members, SIGKILL));
  }

  private signal(members: ProcessEntry[], signal: number): void {
    this.leader.signalGroup(signal);
    for (const member of members) if (member.group !== this.leader.pid) signalProcess(member, signal);
  }

  // Only the leader's exit is reported to us, so the others are polled.
  private async waitUntilGone(limitMs: number, eachTime: (members: ProcessEntry[]) => void): Promise<number[]> {
    const deadline = performance.now() + limitMs;
    for (let pauseMs = 5; ; pauseMs = Math.min(pauseMs * 2, 250)) {
      await sleep(Math.max(0, Math.min(pauseMs, deadline - performance.now())));
      const members = await this.find();
      eachTime(members);
      if (members.length === 0 || performance.now() >= deadline) return members.map(({ pid }) => pid);
    }
  }

  private async find(): Promise<ProcessEntry[]> {
    const table = listProcesses();
    const leader = table.find(({ pid }) => pid === this.leader.pid);
    if (!leader) return [];
    this.known.set(leader.pid, leader.startTime);
    // An older process that was handed a pipe, such as systemd or an ssh master, is not the command's.
    const candidates = table.filter(
      ({ pid, startTime }) =>
        startTime >= leader.startTime && pid !== process.pid && (pid === leader.pid || !isChild(pid)),
    );
    await this.examine(candidates.filter((entry) => entry.alive && entry.session !== leader.pid));
    const members = new Set(candidates.filter((entry) => this.knows(entry)).map(({ pid }) => pid));
    for (let size = 0; size < members.size; ) {
      size = members.size;
      for (const { pid, parent, session, startTime } of candidates) {
        if (!members.has(parent) && !members.has(session)) continue;
        members.add(pid);
        this.known.set(pid, startTime);
      }
    }
    return candidates.filter(({ pid, alive }) => alive && members.has(pid));
  }

  private knows({ pid, startTime }: ProcessEntry): boolean {
    return this.known.get(pid) === startTime;
  }

  /** Adds those that hold one of the pipes or carry the mark. */
  private async examine(entries: ProcessEntry[]): Promise<void> {
    const reads = entries.map(async (entry) => {
      const identity = `${entry.pid} ${entry.startTime}`;
      // A read that is still waiting is not repeated: each would take another of Node's threads.
      if (this.knows(entry) || this.examining.has(identity)) return;
      this.examining.add(identity);
      if (holdsAny(entry.pid, this.links) || (await hasVariable(entry.pid, `${MARK_VARIABLE}=${this.mark}`))) {
        this.known.set(entry.pid, entry.startTime);
      }
      this.examining.delete(identity);
    });
    await Promise.race([Promise.all(reads), sleep(MARK_LIMIT_MS, undefined, { ref: false })]);
  }
}
