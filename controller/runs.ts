// Follows each dispatched run until its audit record has a result for every node.
import { wire } from "../proto/messages.ts";
import { tokenOf } from "../proto/names.ts";
import { signalName } from "../proto/signals.ts";
import { type NodeResult, resultEvents, type Status } from "./audit-entry.ts";
import type { AuditLog } from "./audit-log.ts";
import { clip } from "./auditor.ts";
import { now } from "./clock.ts";
import type { Journal } from "./journal.ts";
import type { Presence } from "./presence.ts";

// A report that was written just before a run's deadline arrives a little after it.
const REPORT_TRANSIT_MS = 2000;
// Deadlines are not stored. Guessing too short a one does no harm, because a true outcome corrects `lost`.
const INHERITED_DEADLINE_MS = 10_000;
const DETAIL_LENGTH = 200;

interface Pending {
  /** Unknown for a run that an earlier leader dispatched. */
  instance: string | undefined;
  deadline: number;
}

function verdictOf({ how, exitCode, signal, error }: wire.Ended): { status: Status; detail: string } {
  const cause = clip(error, DETAIL_LENGTH);
  switch (how) {
    case wire.Ended.How.EXITED:
      return exitCode === 0 ? { status: "ok", detail: "" } : { status: "failed", detail: `exit ${exitCode}` };
    case wire.Ended.How.SIGNALLED:
      return { status: "failed", detail: signalName(signal) };
    case wire.Ended.How.TIMED_OUT:
      return { status: "timeout", detail: "" };
    case wire.Ended.How.NOT_STARTED:
      return { status: "failed", detail: `exit ${exitCode}: ${cause}` };
    case wire.Ended.How.DECLINED:
      return { status: "unreachable", detail: cause || "declined by the agent" };
    default:
      return { status: "lost", detail: cause };
  }
}

export class Runs {
  /** By node token, then by run. */
  private readonly pending = new Map<string, Map<string, Pending>>();
  private readonly turns = new Map<string, Promise<unknown>>();

  constructor(
    private readonly audit: AuditLog,
    private readonly journal: Journal,
    private readonly presence: Presence,
  ) {
    const inherited = { instance: undefined, deadline: now() + INHERITED_DEADLINE_MS };
    for (const [run, entry] of audit.runs) {
      if (!entry.isRunning) continue;
      for (const { node, status } of audit.resultsOf(run).values()) {
        if (status === "running") this.expect(run, node, inherited);
      }
    }
  }

  expect(run: string, node: string, pending: Pending): void {
    const token = tokenOf(node);
    this.pending.set(token, (this.pending.get(token) ?? new Map<string, Pending>()).set(run, pending));
  }

  /** Runs the attempts at one run one after another, so that each knows what the last one found undelivered. */
  inTurn<Result>(run: string, attempt: () => Promise<Result>): Promise<Result> {
    const turn = (this.turns.get(run) ?? Promise.resolve()).then(attempt, attempt).finally(() => {
      if (this.turns.get(run) === turn) this.turns.delete(run);
    });
    this.turns.set(run, turn);
    return turn;
  }

  conclude(run: string, results: NodeResult[]): void {
    for (const { node } of results) {
      const runs = this.pending.get(tokenOf(node));
      if (runs?.delete(run) && runs.size === 0) this.pending.delete(tokenOf(node));
    }
    const entry = this.audit.runs.get(run);
    if (entry) for (const event of resultEvents(entry.record.id, results)) this.journal.record([event]);
  }

  /** Counts only from a node that the run was dispatched to, and only once. */
  ended(node: string, run: string, ended: wire.Ended): void {
    const result = { node, ...verdictOf(ended) };
    const isPending = this.pending.get(tokenOf(node))?.has(run);
    const wasLost = (): boolean => this.audit.resultsOf(run).get(tokenOf(node))?.status === "lost";
    if (isPending || (result.status !== "lost" && wasLost())) this.conclude(run, [result]);
  }

  reported(node: string, report: wire.Report): void {
    const pending = this.pending.get(tokenOf(node));
    if (!pending) return;
    const known = new Set(report.runs);
    const overdue = now() - REPORT_TRANSIT_MS;
    for (const [run, { instance = report.instance, deadline }] of pending) {
      if (known.has(run)) continue;
      if (instance !== report.instance) this.lose(run, [node], "the agent was restarted");
      else if (deadline < overdue) this.lose(run, [node], "the agent does not know the run");
    }
  }

  /** Gives up on nodes that stay down. */
  sweep(): void {
    const lost = new Map<string, string[]>();
    const time = now();
    for (const [token, runs] of this.pending) {
      if (!this.presence.staysDown(token)) continue;
      for (const [run, { deadline }] of runs) {
        const isUnheard = deadline > time && !this.presence.lastSighting(token);
        if (isUnheard) continue;
        const tokens = lost.get(run) ?? [];
        lost.set(run, tokens);
        tokens.push(token);
      }
    }
    for (const [run, tokens] of lost) this.lose(run, tokens, "the node went down");
  }

  private lose(run: string, nodes: string[], detail: string): void {
    const recorded = this.audit.resultsOf(run);
    const results = nodes.map((node) => ({ node: recorded.get(tokenOf(node))?.node ?? node, status: "lost", detail }));
    this.conclude(run, results);
  }
}
