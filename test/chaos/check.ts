// The promises, as a pure function of a history.
import { hasEnded } from "../../client/jobs/records.ts";
import { type Entry, type EntryOf, type History, type JobRecord, only } from "./history.ts";
import type { Fault } from "./schedule.ts";

export interface Violation {
  rule: "lost" | "twice" | "output" | "overbooked" | "hung" | "untrue" | "crashed";
  /** The piece of work, or the host. */
  id: string;
  detail: string;
}

type Finding = [rule: Violation["rule"], detail: string];

/** One piece of work. */
interface Story {
  asked: EntryOf<"asked">;
  entries: Entry[];
}

// After these, a keeper no longer knows how its processes end.
const FORGETTING: Fault["kind"][] = ["kill-keeper", "stop-keeper", "reboot"];
const NEVER_STARTED = ["unreachable", "denied", "skipped"];
// The shell's codes for a command that could not start, and for one that a signal ended, begin here.
const NOT_ITS_OWN = 126;

function keeperDied(history: History, node: string | null): boolean {
  return history.some(
    (entry) =>
      (entry.type === "fault" || entry.type === "healed") &&
      entry.fault.host === node &&
      FORGETTING.includes(entry.fault.kind),
  );
}

function* starts({ asked, entries }: Story): Generator<Finding> {
  const all = only(entries, "start");
  const keys = all.map(({ node, attempt }) => (asked.work === "job" ? `attempt ${attempt}` : node));
  for (const [index, key] of keys.entries()) if (keys.indexOf(key) < index) yield ["twice", `${key}: started again`];
  if (asked.work === "job" && all.length > asked.retry + 1) {
    yield ["twice", `started ${all.length} times, with --retry ${asked.retry}`];
  }
  for (const { node } of all) if (!asked.nodes.includes(node)) yield ["untrue", `started on ${node}, not a target`];
  if (all.length > 0 && only(entries, "threw").some(({ surely }) => surely)) yield ["untrue", "refused, yet started"];
}

function* outputs({ asked, entries }: Story): Generator<Finding> {
  for (const { node, lines, whole } of only(entries, "output")) {
    const [[first, last] = [1, 0], ...more] = lines.ranges;
    const clean = lines.strays.length === 0 && `${asked.id} ${last + 1}`.startsWith(lines.rest);
    if (first !== 1 || more.length > 0 || !clean) yield ["output", `${node}: ${JSON.stringify(lines).slice(0, 300)}`];
    else if (whole !== null && (last !== whole || lines.rest)) yield ["output", `${node}: ${last} of ${whole} lines`];
  }
}

function* results({ asked, entries }: Story): Generator<Finding> {
  const all = only(entries, "result");
  for (const { node, status, exitCode } of asked.work === "copy" ? [] : all) {
    const started = only(entries, "start").some((start) => start.node === node);
    const end = only(entries, "end").find((each) => each.node === node);
    const claimed = status === "ok" ? 0 : exitCode;
    if (NEVER_STARTED.includes(status) && started) yield ["untrue", `${node}: ${status}, yet it started`];
    else if (claimed !== null && (claimed < NOT_ITS_OWN || end) && end?.code !== claimed) {
      yield ["untrue", `${node}: ${status} with ${claimed}, yet it ${end ? `exited with ${end.code}` : "never ended"}`];
    }
  }
  if (only(entries, "done").length === 0) yield ["hung", "the client never returned"];
  else if (asked.work !== "job" && only(entries, "threw").length === 0) {
    const answered = all.map(({ node }) => node).sort();
    if (answered.join() !== asked.nodes.toSorted().join()) yield ["untrue", `there are results for [${answered}]`];
  }
}

function* job({ asked, entries }: Story, history: History, listed: JobRecord[]): Generator<Finding> {
  const [record, ...others] = listed.filter(({ id }) => id === asked.id);
  const [acknowledged] = only(entries, "acknowledged");
  const ends = only(entries, "end");
  if (others.length > 0) yield ["twice", `one submission made ${others.length + 1} jobs`];
  if (acknowledged && record?.job !== acknowledged.job) yield ["lost", `job ${acknowledged.job} is not listed`];
  for (const { exitStatus } of only(entries, "waited")) {
    if (exitStatus < NOT_ITS_OWN && !ends.some(({ code }) => code === exitStatus)) {
      yield ["untrue", `wait gave ${exitStatus}, and no attempt exited so`];
    }
  }
  if (!record) return;
  const { state, node, attempt, exitCode, reason } = record;
  const told = `job ${record.job} is ${state} on ${node} (${reason ?? exitCode})`;
  const end = ends.find((each) => each.attempt === attempt && each.node === node);
  const claimed = state === "succeeded" ? 0 : exitCode;
  if (only(entries, "threw").some(({ surely }) => surely)) yield ["untrue", `refused, yet ${told}`];
  if (!hasEnded(state)) yield ["hung", told];
  else if (claimed === NOT_ITS_OWN && !end) yield ["lost", `${told}, though its command is sound`];
  else if (claimed !== null && (claimed < NOT_ITS_OWN || end)) {
    if (end?.code !== claimed) yield ["untrue", `${told}, yet it ${end ? `exited with ${end.code}` : "never ended"}`];
  } else if (claimed === null && !keeperDied(history.slice(history.indexOf(asked)), node)) {
    yield ["lost", `${told}, though its keeper lived`];
  }
}

/** A push that has no known end may still land, even after a later one. */
function* files(history: History): Generator<Violation> {
  const possible = new Map<string, { settled: string; doubtful: Set<string> }>();
  const copies = new Set(only(history, "asked").flatMap(({ id, work }) => (work === "copy" ? [id] : [])));
  for (const entry of history) {
    if (!("node" in entry && copies.has(entry.id))) continue;
    const { id, node } = entry;
    const file = possible.get(node) ?? { settled: "nothing", doubtful: new Set() };
    possible.set(node, file);
    if (entry.type === "result" && entry.status === "ok") file.settled = id;
    else if (entry.type === "result" && !NEVER_STARTED.includes(entry.status)) file.doubtful.add(id);
    else if (entry.type === "file" && entry.holds !== file.settled && !file.doubtful.has(entry.holds)) {
      yield { rule: "untrue", id, detail: `${node}: the file is ${entry.holds}, and should be ${file.settled}` };
    }
  }
}

/** An attempt counts from its start to its end. One that was killed has no end, and does not count. */
function* slots(history: History): Generator<Violation> {
  const limit = only(history, "cluster")[0]?.slots ?? 0;
  const keyOf = ({ id, node, attempt }: EntryOf<"start" | "end">): string => `${node} ${id}#${attempt}`;
  const ends = new Map(history.flatMap((entry, index) => (entry.type === "end" ? [[keyOf(entry), index]] : [])));
  let running: { key: string; node: string; end: number }[] = [];
  for (const [index, entry] of history.entries()) {
    if (entry.type !== "start" || entry.attempt === 0) continue;
    const { id, node } = entry;
    const end = ends.get(keyOf(entry));
    if (end === undefined) continue;
    running = [...running.filter((other) => other.end > index), { key: keyOf(entry), node, end }];
    const here = running.filter((other) => other.node === node).map(({ key }) => key);
    if (here.length > limit) yield { rule: "overbooked", id, detail: `${here.join(", ")} share ${limit} slots` };
  }
}

function* hosts(history: History): Generator<Violation> {
  const active = new Map<string, Fault>();
  for (const entry of history) {
    if (entry.type === "fault") active.set(entry.fault.host, entry.fault);
    if (entry.type === "healed") active.delete(entry.fault.host);
    if (entry.type === "crash") yield { rule: "crashed", id: entry.host, detail: entry.how };
    if (entry.type === "recovery" && !entry.works) {
      yield { rule: "hung", id: entry.work, detail: "none went well after the faults had healed" };
    }
  }
  for (const { host, kind } of active.values()) yield { rule: "hung", id: host, detail: `its ${kind} never ended` };
}

export function check(history: History): Violation[] {
  const stories = new Map<string, Story>();
  for (const entry of history) {
    if (entry.type === "asked" && !stories.has(entry.id)) stories.set(entry.id, { asked: entry, entries: [] });
    else if ("id" in entry) stories.get(entry.id)?.entries.push(entry);
  }
  const listed = only(history, "listed").at(-1)?.jobs;
  const violations = [...files(history), ...slots(history), ...hosts(history)];
  if (!listed) violations.push({ rule: "hung", id: "job", detail: "the jobs could not be listed" });
  for (const [id, story] of stories) {
    const ofJob = listed && story.asked.work === "job" ? job(story, history, listed) : [];
    const findings = [...starts(story), ...outputs(story), ...results(story), ...ofJob];
    violations.push(...findings.map(([rule, detail]) => ({ rule, id, detail })));
  }
  return violations;
}
