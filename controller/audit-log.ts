// The audit records that retention has kept, oldest first.
import { wire } from "../proto/messages.ts";
import { AuditEntry, type NodeResult } from "./audit-entry.ts";

/** One sender's part of the log. */
export interface Share {
  /** Oldest first. */
  ids: Set<number>;
  bytes: number;
}

export class AuditLog {
  readonly entries = new Map<number, AuditEntry>();
  readonly runs = new Map<string, AuditEntry>();
  /** The ids of each sender's refusals, oldest first. */
  readonly refusals = new Map<string, Set<number>>();
  readonly shares = new Map<string, Share>();
  lastId = 0;
  bytes = 0;
  private readonly expanded = new Set<AuditEntry>();

  apply({ audited, runDigest, runResult, auditTrimmed, auditDropped }: wire.LogEvent): void {
    // The digest is copied because it would keep its whole batch in memory.
    if (audited) this.add(new AuditEntry(audited, Uint8Array.from(runDigest)));
    else if (runResult) this.complete(runResult);
    else if (auditDropped) this.remove(auditDropped);
    else if (auditTrimmed) this.trim(auditTrimmed);
  }

  /** By node token. Empty if retention has dropped the run. */
  resultsOf(run: string): ReadonlyMap<string, NodeResult> {
    const entry = this.runs.get(run);
    if (entry) this.expanded.add(entry);
    return entry?.expand() ?? new Map();
  }

  /** Folds the results of runs that are over. Doing so at each result would take quadratic time. */
  compact(): void {
    for (const entry of this.expanded) {
      if (entry.isRunning) continue;
      const before = entry.bytes;
      entry.compact();
      this.weigh(entry, entry.bytes - before);
      this.expanded.delete(entry);
    }
  }

  *snapshot(): Iterable<wire.LogEvent> {
    // Ids go on from the last one even if no record is left.
    yield new wire.LogEvent({ auditTrimmed: this.lastId });
    for (const entry of this.entries.values()) yield* entry.snapshot();
  }

  private weigh({ record: { user } }: AuditEntry, bytes: number): Share {
    const share = this.shares.get(user) ?? { ids: new Set(), bytes: 0 };
    this.shares.set(user, share);
    share.bytes += bytes;
    this.bytes += bytes;
    return share;
  }

  private add(entry: AuditEntry): void {
    const { id, run, user, outcome } = entry.record;
    this.entries.set(id, entry);
    this.lastId = Math.max(this.lastId, id);
    this.weigh(entry, entry.bytes).ids.add(id);
    if (run) this.runs.set(run, entry);
    if (outcome === "refused") this.refusals.set(user, (this.refusals.get(user) ?? new Set()).add(id));
  }

  private complete(result: wire.RunResult): void {
    const entry = this.entries.get(result.record);
    if (!entry) return;
    entry.apply(result);
    this.expanded.add(entry);
  }

  private trim(upTo: number): void {
    this.lastId = Math.max(this.lastId, upTo);
    for (const id of this.entries.keys()) {
      if (id > upTo) break;
      this.remove(id);
    }
  }

  private remove(id: number): void {
    const entry = this.entries.get(id);
    if (!entry) return;
    const { run, user } = entry.record;
    this.entries.delete(id);
    const { ids } = this.weigh(entry, -entry.bytes);
    ids.delete(id);
    if (ids.size === 0) this.shares.delete(user);
    this.runs.delete(run);
    this.expanded.delete(entry);
    this.refusals.get(user)?.delete(id);
    if (this.refusals.get(user)?.size === 0) this.refusals.delete(user);
  }
}
