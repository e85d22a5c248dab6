// Writes the audit log, and keeps it within its bounds.
import { wire } from "../proto/messages.ts";
import type { AuditLog, Share } from "./audit-log.ts";
import { now } from "./clock.ts";
import type { Journal } from "./journal.ts";
import { Bucket } from "./rate.ts";

export interface Retention {
  records: number;
  bytes: number;
  ageMs: number;
}

/** What a record says about a request, beside who sent it and when. */
export type Note = Omit<wire.AuditRecord.$Properties, "id" | "time" | "steadyTime" | "user">;

// A sender's refusals are recorded at this pace, and only its newest are kept, so they cannot push other records out.
const REFUSAL_RATE = { perSecond: 1, burst: 60 };
const REFUSALS_KEPT = 500;
const REFUSAL_TEXT = 1000;
const REFUSAL_SHARE = 0.1;

export function clip(text: string, length: number): string {
  return text.length > length ? `${text.slice(0, length)}…` : text;
}

const steadyTimeOf = ({ steadyTime, time }: wire.AuditRecord): number => steadyTime || time;

export class Auditor {
  /** From the steady clock to `steadyTime`. By the wall clock, one step would age the whole log. */
  private readonly offset: number;
  private readonly paces = new Map<string, { bucket: Bucket; skipped: number }>();

  constructor(
    private readonly log: AuditLog,
    private readonly journal: Journal,
    private readonly retention: Retention,
  ) {
    const newest = [...log.entries.values()].at(-1)?.record;
    this.offset = (newest ? steadyTimeOf(newest) : Date.now()) - now();
  }

  /** Stores a record together with the changes that it describes. */
  record(user: string, note: Note, changes: wire.LogEvent[] = [], runDigest?: Uint8Array): void {
    const times = { time: Date.now(), steadyTime: now() + this.offset };
    const audited = new wire.AuditRecord({ outcome: "ok", ...note, ...times, id: this.log.lastId + 1, user });
    this.journal.record([new wire.LogEvent({ audited, runDigest }), ...changes]);
    this.trim();
  }

  refuse(user: string, { action, what, nodes, account }: Note, reason: string): void {
    const skipped = this.admit(user);
    if (skipped === undefined) return;
    const short = (text?: string | null): string => clip(text ?? "", REFUSAL_TEXT);
    const unrecorded = skipped > 0 ? ` (after ${skipped} refusals that came too fast to record)` : "";
    const note = { action, what: short(what), nodes: short(nodes), account: short(account) };
    this.record(user, { ...note, outcome: "refused", reason: short(reason) + unrecorded }, this.makeRoom(user));
  }

  trim(): void {
    const { log, journal } = this;
    const { records, bytes, ageMs } = this.retention;
    const oldest = now() + this.offset - ageMs;
    let auditTrimmed = 0;
    for (const { record } of log.entries.values()) {
      if (steadyTimeOf(record) >= oldest) break;
      auditTrimmed = record.id;
    }
    if (auditTrimmed > 0) journal.record([new wire.LogEvent({ auditTrimmed })]);
    while (log.entries.size > records || log.bytes > bytes) {
      const auditDropped = this.oldestOfLargest(log.bytes > bytes ? (share) => share.bytes : (share) => share.ids.size);
      if (!auditDropped) return;
      journal.record([new wire.LogEvent({ auditDropped })]);
    }
  }

  /** Whoever has the most in the log makes room, so a flood pushes out its sender's own records. */
  private oldestOfLargest(sizeOf: (share: Share) => number): number | undefined {
    let largest: Share | undefined;
    for (const share of this.log.shares.values()) if (!largest || sizeOf(share) > sizeOf(largest)) largest = share;
    const [id] = largest?.ids ?? [];
    // The newest record stays whatever its size: its run is about to be dispatched.
    return id === this.log.lastId ? undefined : id;
  }

  /** How many of the sender's refusals went unrecorded before this one, or undefined if this one does too. */
  private admit(user: string): number | undefined {
    const { bucket, skipped } = this.paces.get(user) ?? { bucket: new Bucket(REFUSAL_RATE), skipped: 0 };
    const admitted = bucket.hasCredit;
    if (admitted) bucket.take(1);
    this.paces.set(user, { bucket, skipped: admitted ? 0 : skipped + 1 });
    return admitted ? skipped : undefined;
  }

  private makeRoom(user: string): wire.LogEvent[] {
    const { records, bytes } = this.retention;
    const kept = Math.min(REFUSALS_KEPT, records * REFUSAL_SHARE);
    const drops: wire.LogEvent[] = [];
    let count = 1;
    let size = 0;
    for (const id of [...(this.log.refusals.get(user) ?? [])].reverse()) {
      size += this.log.entries.get(id)?.bytes ?? 0;
      if (++count > kept || size > bytes * REFUSAL_SHARE) drops.push(new wire.LogEvent({ auditDropped: id }));
    }
    return drops;
  }
}
