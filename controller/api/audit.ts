import { NodeSetError } from "../../nodeset/index.ts";
import { verbs } from "../../proto/api.ts";
import { wire } from "../../proto/messages.ts";
import { tokenOf } from "../../proto/names.ts";
import { withHandovers } from "../audit-entry.ts";
import { clip } from "../auditor.ts";
import { forUsers } from "../handler.ts";
import type { Leader } from "../leader.ts";

const DEFAULT_LIMIT = 100;
const MAX_LIMIT = 10_000;
// A field's tag and length.
const FRAMING_BYTES = 8;

function nodeFilter({ nodeSets }: Leader, nodes: string[]): (record: wire.AuditRecord) => boolean {
  if (nodes.length === 0) return () => true;
  const wanted = new Set(nodes.map(tokenOf));
  const verdicts = new Map<string, boolean>();
  const concerns = (text: string): boolean => {
    try {
      if (text === "*") return true;
      const set = nodeSets.parse(text);
      if (set.size > nodes.length) return nodes.some((node) => set.has(node));
      return [...set].some((node) => wanted.has(tokenOf(node)));
    } catch (error) {
      // A refused request may hold any text, and an old one a group that is gone.
      if (error instanceof NodeSetError) return false;
      throw error;
    }
  };
  return ({ user, nodes: text }) => {
    if (user.startsWith("node:") && wanted.has(tokenOf(user.slice("node:".length)))) return true;
    const verdict = verdicts.get(text) ?? concerns(text);
    verdicts.set(text, verdict);
    return verdict;
  };
}

function* matches(leader: Leader, asker: wire.User, query: wire.AuditQuery): Iterable<wire.AuditRecord> {
  const { before, since, until, action, outcome } = query;
  const users = [query.user, asker.admin ? "" : asker.name].filter(Boolean).map(tokenOf);
  const concernsNodes = nodeFilter(leader, query.nodes);
  for (const entry of [...leader.state.audit.entries.values()].reverse()) {
    const { record } = entry;
    if ((before && record.id >= before) || record.time < since || (until && record.time > until)) continue;
    if (users.some((user) => user !== tokenOf(record.user))) continue;
    if (action && record.action !== action && !record.action.startsWith(`${action}.`)) continue;
    const view = withHandovers(entry.view());
    if ((!outcome || view.outcome === outcome) && concernsNodes(view)) yield view;
  }
}

function sizeOf(record: wire.AuditRecord): number {
  return wire.AuditRecord.encode(record).finish().length + FRAMING_BYTES;
}

/** A record fits a message when it is written, but its results can outgrow that. */
function shortened(record: wire.AuditRecord): wire.AuditRecord {
  const results = record.results.map((result) => new wire.AuditResult({ ...result, nodes: clip(result.nodes, 1000) }));
  const { what, nodes } = record;
  return new wire.AuditRecord({ ...record, results, what: clip(what, 100_000), nodes: clip(nodes, 100_000) });
}

export const audit = forUsers(verbs.audit, {
  decide: (leader, user, query) => ({
    act() {
      const limit = Math.min(query.limit || DEFAULT_LIMIT, MAX_LIMIT);
      const page = new wire.AuditPage();
      let room = leader.maxBytes - FRAMING_BYTES;
      for (const record of matches(leader, user, query)) {
        const size = sizeOf(record);
        page.more = page.records.length >= limit || (page.records.length > 0 && size > room);
        if (page.more) break;
        page.records.push(size > room ? shortened(record) : record);
        room -= size;
      }
      return page;
    },
  }),
});
