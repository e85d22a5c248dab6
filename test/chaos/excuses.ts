// What a fault may rightly cost. Everything else is a violation.
import { type Entry, type History, only } from "./history.ts";
import { type Fault, type Kind, POWER_CUTS } from "./schedule.ts";

/** A broker that does not sync each write may lose the writes of its last seconds. */
export const SYNC_SECONDS = 3;

// After these, a keeper no longer knows how its processes end.
const FORGETTING: Kind[] = [
  "kill-keeper",
  "stop-keeper",
  "reboot",
  "node-cut",
  "journal-tail",
  "log-tail",
  "journal-head",
];
// A broker goes on syncing under these.
const HARMLESS: Kind[] = ["partition", "deafen", "clock-step"];

/** Places in the history. `to` is included. */
interface Span {
  from: number;
  to: number;
}

interface Episode extends Span {
  fault: Fault;
}

/** Writes that were acknowledged from `from` on, and asked for before `healed`, may be gone. By `to`, a leader is at work again. */
interface Loss extends Span {
  healed: number;
}

const isAcknowledgement = ({ type }: Entry): boolean => type === "changed" || type === "acknowledged";

function episodesOf(history: History): Episode[] {
  const episodes: Episode[] = [];
  for (const [index, entry] of history.entries()) {
    if (entry.type === "fault") episodes.push({ fault: entry.fault, from: index, to: history.length });
    if (entry.type !== "healed") continue;
    const { kind, atMs } = entry.fault;
    const episode = episodes.findLast(({ fault }) => fault.kind === kind && fault.atMs === atMs);
    if (episode) episode.to = index;
  }
  return episodes;
}

/** The place of the first entry in the SYNC_SECONDS before the one at `index`. */
function shortlyBefore(history: History, index: number): number {
  const since = (history[index]?.at ?? 0) - SYNC_SECONDS;
  return history.findLastIndex(({ at }, place) => place < index && at !== undefined && at < since) + 1;
}

/** Where a change is first acknowledged that was asked for after `index`: the leader has stored its state by then. */
function storedAgain(history: History, index: number): number {
  const asked = new Set<string>();
  for (let place = index; place < history.length; place++) {
    const entry = history[place];
    if (entry?.type === "changing") asked.add(entry.id);
    if (entry?.type === "changed" && asked.has(entry.id)) return place;
  }
  return history.length;
}

function lossesOf(history: History, episodes: Episode[]): Loss[] {
  const { brokers = [], syncs = true } = only(history, "cluster")[0] ?? {};
  const stops = episodes.filter(
    ({ fault }) => !HARMLESS.includes(fault.kind) && brokers.includes(fault.hosts[0] ?? ""),
  );
  const risks: Loss[] = [];
  const losses: Loss[] = [];
  for (const { fault, from: cut, to: healed } of stops) {
    // Of three brokers, the other two still have a tail that one has lost.
    const isTail = fault.kind === "store-tail" && brokers.length === 1;
    const lastWrite = history.findLastIndex((entry, place) => place < cut && isAcknowledgement(entry));
    let from = shortlyBefore(history, isTail ? Math.max(lastWrite, 0) : cut);
    // Time in which a broker did not run does not count, and what a leader has stored again is a new write.
    for (const earlier of risks.toReversed()) if (earlier.to >= from) from = Math.min(from, earlier.from);
    const risk = { from, healed, to: storedAgain(history, healed) };
    risks.push(risk);
    const mayLose = isTail || (POWER_CUTS.includes(fault.kind) && !syncs);
    if (mayLose && history.slice(from, risk.to).some(({ type }) => type === "forgot")) losses.push(risk);
  }
  return losses;
}

export class Excuses {
  readonly episodes: Episode[];
  readonly #losses: Loss[];
  readonly #places: Map<Entry, number>;

  constructor(history: History) {
    this.episodes = episodesOf(history);
    this.#losses = lossesOf(history, this.episodes);
    this.#places = new Map(history.map((entry, index) => [entry, index]));
  }

  placeOf(entry: Entry): number {
    return this.#places.get(entry) ?? -1;
  }

  /** Whether the write that was asked for and acknowledged at these entries may be gone. */
  mayBeUndone(asked: Entry, acknowledged: Entry): boolean {
    return this.#losses.some(({ from, healed }) => this.placeOf(acknowledged) >= from && this.placeOf(asked) < healed);
  }

  /** Whether the placement that led to this start may be gone. An element that waits ahead starts after its own. */
  mayBeUnplaced(start: Entry): boolean {
    return this.mayBeUndone(start, start);
  }

  keeperDied(node: string | null, since: Entry): boolean {
    return this.#of(FORGETTING, node).some(({ to }) => to > this.placeOf(since));
  }

  lostPower(node: string, since: Entry, until: Entry): boolean {
    return this.#of(["node-cut"], node).some(({ from, to }) => to > this.placeOf(since) && from < this.placeOf(until));
  }

  /** Whether the node's keeper was frozen at the first entry, and had woken by the second. */
  thawedBetween(first: Entry & { node: string }, second: Entry): boolean {
    const [early, late] = [this.placeOf(first), this.placeOf(second)];
    const freezes = this.#of(["freeze-keeper", "stall-keeper"], first.node);
    return freezes.some(({ from, to }) => from < early && early < to && to < late);
  }

  #of(kinds: Kind[], host: string | null): Episode[] {
    return this.episodes.filter(({ fault }) => kinds.includes(fault.kind) && fault.hosts[0] === host);
  }
}
