// Jobs that wait for the slot of another of their line. None is on record before it starts, so to a later keeper
// they are unknown, which proves that they never ran.
import type { Socket } from "node:net";
import { wire } from "../../proto/messages.ts";
import { monotonicNow } from "../clock.ts";
import type { Lookups } from "../process/start.ts";

interface Batch {
  shared: wire.KeeperStart;
  source: Socket;
  lookups: Lookups;
  /** By `monotonicNow()`. */
  deadline: number;
}

interface Waiting {
  batch: Batch;
  member: wire.BatchMember;
}

export class Lines {
  /** By line and id, oldest first. */
  private readonly lines = new Map<string, Map<string, Waiting>>();

  /** `start` throws if it has not recorded the job. */
  constructor(
    private readonly start: (id: string, request: wire.KeeperStart, lookups: Lookups) => void,
    private readonly givenBack: (ids: string[]) => void,
  ) {}

  lengthOf(line: string): number {
    return this.lines.get(line)?.size ?? 0;
  }

  add(shared: wire.KeeperStart, members: wire.BatchMember[], waitMs: number, source: Socket): void {
    const batch = { shared, source, lookups: {}, deadline: shared.recordBy || monotonicNow() + waitMs };
    const line = this.lines.get(shared.line) ?? new Map<string, Waiting>();
    this.lines.set(shared.line, line);
    for (const member of members) line.set(member.attempt, { batch, member });
    setTimeout(() => this.giveBackAll((other) => other === batch), waitMs);
  }

  /** Returns the id that has started, or an empty one. */
  startNext(name: string): string {
    const line = this.lines.get(name);
    const [first] = line?.values() ?? [];
    // A keeper that was held up sees exits before its timers.
    if (!first || monotonicNow() > first.batch.deadline) return "";
    const { shared, lookups } = first.batch;
    const { attempt, job, env, output } = first.member;
    const spec = new wire.Spec({ ...shared.spec, env: [...(shared.spec?.env ?? []), ...env] });
    try {
      this.start(attempt, new wire.KeeperStart({ ...shared, spec, name: job, outputFile: output }), lookups);
    } catch {
      // The controller's own start of it will be refused with the cause.
      this.giveBackAll((batch) => batch.shared.line === name);
      return "";
    }
    line?.delete(attempt);
    return attempt;
  }

  withdraw(id: string): void {
    for (const line of this.lines.values()) if (line.delete(id)) this.givenBack([id]);
  }

  giveBackAll(isMeant: (batch: Batch) => boolean): void {
    const ids: string[] = [];
    for (const [name, line] of this.lines) {
      for (const [id, { batch }] of line) if (isMeant(batch) && line.delete(id)) ids.push(id);
      if (line.size === 0) this.lines.delete(name);
    }
    if (ids.length > 0) this.givenBack(ids);
  }
}
