// One audit record and, for a run, what became of it on each node.
import { fold, NodeSet } from "../nodeset/index.ts";
import { wire } from "../proto/messages.ts";
import { tokenOf } from "../proto/names.ts";

export type Status = "running" | "ok" | "failed" | "timeout" | "unreachable" | "lost" | "denied";

export interface NodeResult {
  node: string;
  status: string;
  detail: string;
}

// Beyond this many kinds of result, details are left out: nodes choose their text, and a record must fit a message.
const MAX_DETAILS = 64;
// What a result takes beside its node's name.
const RESULT_BYTES = 4;
const NODES_PER_EVENT = 1000;

interface Alike {
  nodes: string[];
  status: string;
  detail: string;
}

function gather(results: Iterable<NodeResult>): Alike[] {
  const kinds = new Map<string, Alike>();
  for (const { node, status, detail: full } of results) {
    const detail = kinds.size < MAX_DETAILS || kinds.has(`${status} ${full}`) ? full : "";
    const key = `${status} ${detail}`;
    const alike = kinds.get(key) ?? { nodes: [], status, detail };
    kinds.set(key, alike);
    alike.nodes.push(node);
  }
  return [...kinds.values()];
}

/** Results as a record shows them: equal ones together, their nodes folded. */
export function foldResults(results: Iterable<NodeResult>): wire.AuditResult[] {
  return gather(results).map((alike) => new wire.AuditResult({ ...alike, nodes: fold(alike.nodes) }));
}

/** Events that store results, each small enough for any batch. */
export function* resultEvents(record: number, results: Iterable<NodeResult>): Iterable<wire.LogEvent> {
  for (const { nodes, status, detail } of gather(results)) {
    for (let at = 0; at < nodes.length; at += NODES_PER_EVENT) {
      const some = nodes.slice(at, at + NODES_PER_EVENT);
      yield new wire.LogEvent({ runResult: new wire.RunResult({ record, nodes: some, status, detail }) });
    }
  }
}

function unfold(results: wire.AuditResult[]): NodeResult[] {
  return results.flatMap(({ nodes, status, detail }) =>
    [...NodeSet.parse(nodes)].map((node) => ({ node, status, detail })),
  );
}

function outcomeOf(results: wire.AuditResult[]): string {
  if (results.some(({ status }) => status === "running")) return "running";
  if (results.every(({ status }) => status === "ok")) return "ok";
  return results.every(({ status }) => status === "ok" || status === "ssh") ? "ssh" : "failed";
}

/** A record as readers see it. `unreachable` promises that the command never started, which ssh may have made untrue. */
export function withHandovers(record: wire.AuditRecord): wire.AuditRecord {
  if (!record.sshFallback) return record;
  const results = record.results.map((result) =>
    result.status === "unreachable"
      ? new wire.AuditResult({
          nodes: result.nodes,
          status: "ssh",
          detail: `handed to ssh: ${result.detail || "no agent"}`,
        })
      : result,
  );
  return new wire.AuditRecord({ ...record, results, outcome: outcomeOf(results) });
}

export class AuditEntry {
  /** Its weight in retention. */
  bytes: number;
  private expanded: Map<string, NodeResult> | undefined;
  private running = 0;
  private folded: wire.AuditResult[] | undefined;

  constructor(
    /** As first recorded: `view` has the results. */
    readonly record: wire.AuditRecord,
    readonly digest: Uint8Array,
  ) {
    this.folded = record.results;
    this.bytes = wire.AuditRecord.encode(record).finish().length + digest.length;
  }

  get isRunning(): boolean {
    return this.expanded ? this.running > 0 : this.results().some(({ status }) => status === "running");
  }

  /** The results by node token. They stay in this large form until `compact`. */
  expand(): Map<string, NodeResult> {
    if (this.expanded) return this.expanded;
    const results = unfold(this.results());
    this.running = results.filter(({ status }) => status === "running").length;
    this.expanded = new Map(results.map((result) => [tokenOf(result.node), result]));
    return this.expanded;
  }

  apply({ nodes, status, detail }: wire.RunResult): void {
    const results = this.expand();
    this.folded = undefined;
    for (const node of nodes) {
      const token = tokenOf(node);
      if (results.get(token)?.status === "running") this.running--;
      if (status === "running") this.running++;
      results.set(token, { node, status, detail });
    }
  }

  compact(): void {
    this.bytes = wire.AuditRecord.encode(this.view()).finish().length + this.digest.length;
    this.expanded = undefined;
  }

  view(): wire.AuditRecord {
    const results = this.results();
    if (results === this.record.results) return this.record;
    return new wire.AuditRecord({ ...this.record, results, outcome: outcomeOf(results) });
  }

  /** The record with its results, in several events if they have outgrown one. */
  snapshot(): wire.LogEvent[] {
    const runDigest = this.digest;
    const results = this.results();
    if (results === this.record.results || sizeOf(results) <= sizeOf(this.record.results) + 4096) {
      return [new wire.LogEvent({ audited: this.view(), runDigest })];
    }
    return [new wire.LogEvent({ audited: this.record, runDigest }), ...resultEvents(this.record.id, unfold(results))];
  }

  private results(): wire.AuditResult[] {
    this.folded ??= foldResults(this.expanded?.values() ?? []);
    return this.folded;
  }
}

function sizeOf(results: wire.AuditResult[]): number {
  return results.reduce((sum, { nodes, detail }) => sum + nodes.length + detail.length + RESULT_BYTES, 0);
}
