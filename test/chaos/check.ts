// The promises, as a pure function of a history.
import { hasEnded } from "../../client/jobs/records.ts";
import { Excuses } from "./excuses.ts";
import { type Entry, type EntryOf, type History, type JobRecord, only } from "./history.ts";

export interface Violation {
  rule: "lost" | "twice" | "output" | "overbooked" | "hung" | "untrue" | "crashed" | "cancelled" | "silent";
  /** The piece of work, or the host. */
  id: string;
  detail: string;
}

type Finding = [rule: Violation["rule"], detail: string];

/** One piece of work. */
interface Story {
  asked: EntryOf<"asked">;
  entries: Entry[];
  excuses: Excuses;
}

const NEVER_STARTED = ["unreachable", "denied", "skipped"];
// The shell's codes for a command that could not start, and for one that a signal ended, begin here.
const NOT_ITS_OWN = 126;

const isJob = ({ work }: EntryOf<"asked">): boolean => work === "job" || work === "cancel";

function* starts({ asked, entries, excuses }: Story): Generator<Finding> {
  const all = only(entries, "start");
  const counted = all.filter((start) => !(isJob(asked) && excuses.mayBeUnplaced(start)));
  const keys = counted.map(({ node, attempt }) => (isJob(asked) ? `attempt ${attempt}` : node));
  for (const [index, key] of keys.entries()) if (keys.indexOf(key) < index) yield ["twice", `${key}: started again`];
  if (isJob(asked) && counted.length > asked.retry + 1) {
    yield ["twice", `started ${all.length} times, with --retry ${asked.retry}`];
  }
  for (const { node } of all) if (!asked.nodes.includes(node)) yield ["untrue", `started on ${node}, not a target`];
  if (all.length > 0 && only(entries, "threw").some(({ surely }) => surely)) yield ["untrue", "refused, yet started"];
}

function* outputs({ asked, entries }: Story): Generator<Finding> {
  const isZeroed = only(entries, "zeroed").length > 0;
  for (const { node, lines: read, whole } of only(entries, "output")) {
    // Output has no checksum, so zeros that the suite has put at its end are read as they are.
    const hasZeros = isZeroed && read.rest.endsWith("\0");
    const lines = hasZeros ? { ...read, rest: read.rest.replace(/\0+$/, "") } : read;
    const [[first, last] = [1, 0], ...more] = lines.ranges;
    const clean = lines.strays.length === 0 && `${asked.id} ${last + 1}`.startsWith(lines.rest);
    if (first !== 1 || more.length > 0 || !clean) yield ["output", `${node}: ${JSON.stringify(lines).slice(0, 300)}`];
    else if (whole !== null && !hasZeros && (last !== whole || lines.rest))
      yield ["output", `${node}: ${last} of ${whole} lines`];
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
  else if (!isJob(asked) && only(entries, "threw").length === 0) {
    const answered = all.map(({ node }) => node).sort();
    if (answered.join() !== asked.nodes.toSorted().join()) yield ["untrue", `there are results for [${answered}]`];
  }
}

/** Its number may be another job's by now, so nothing that was told under that number is about it. */
function isUndone({ asked, entries, excuses }: Story, listed: JobRecord[]): boolean {
  const [acknowledged] = only(entries, "acknowledged");
  if (!acknowledged || !excuses.mayBeUndone(asked, acknowledged)) return false;
  return !listed.some(({ id, job }) => id === asked.id && job === acknowledged.job);
}

function* change({ asked, entries, excuses }: Story, names: string[]): Generator<Finding> {
  const [wanted, done] = [only(entries, "changing").at(-1), only(entries, "changed").at(-1)];
  // One that got no answer may have been made or not.
  if (!wanted || done?.exists !== wanted.exists || names.includes(asked.id) === done.exists) return;
  if (!excuses.mayBeUndone(wanted, done))
    yield ["lost", done.exists ? "it was added, and is gone" : "it was removed, and is back"];
}

/** A start that is on its way to a working keeper can overtake the cancel. No other may follow it. */
function* cancel({ asked, entries, excuses }: Story): Generator<Finding> {
  const [[cancelled], [heard], start] = [
    only(entries, "cancelled"),
    only(entries, "heard"),
    only(entries, "start").at(-1),
  ];
  if (!cancelled || !start || excuses.mayBeUndone(asked, cancelled)) return;
  if (!cancelled.placed) yield ["cancelled", "it had no node when it was cancelled, yet it started"];
  else if (heard && excuses.thawedBetween(heard, start))
    yield ["cancelled", `${heard.node} had heard of its cancel, yet started it when its keeper woke`];
}

function* job({ asked, entries, excuses }: Story, listed: JobRecord[]): Generator<Finding> {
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
  } else if (
    claimed === null &&
    !(state === "cancelled" && asked.work === "cancel") &&
    !excuses.keeperDied(node, asked)
  ) {
    yield ["lost", `${told}, though its keeper lived`];
  }
}

/** A push that has no known end may still land, even after a later one. A power cut can bring an older file back. */
function* files(history: History, excuses: Excuses): Generator<Violation> {
  const possible = new Map<string, { settled: string; doubtful: Set<string>; older: Set<string> }>();
  const copies = new Map(only(history, "asked").flatMap((asked) => (asked.work === "copy" ? [[asked.id, asked]] : [])));
  for (const entry of history) {
    if (!("node" in entry && copies.has(entry.id))) continue;
    const { id, node } = entry;
    const file = possible.get(node) ?? { settled: "nothing", doubtful: new Set(), older: new Set() };
    possible.set(node, file);
    if (entry.type === "result" && entry.status === "ok") {
      file.older.add(id);
      file.settled = id;
    } else if (entry.type === "result" && !NEVER_STARTED.includes(entry.status)) file.doubtful.add(id);
    else if (entry.type === "file" && entry.holds !== file.settled && !file.doubtful.has(entry.holds)) {
      if (file.older.has(entry.holds) && excuses.lostPower(node, copies.get(file.settled) ?? entry, entry)) continue;
      yield { rule: "untrue", id, detail: `${node}: the file is ${entry.holds}, and should be ${file.settled}` };
    }
  }
}

/** An attempt counts from its start to its end. One that was killed has no end, and does not count. */
function* slots(history: History, excuses: Excuses): Generator<Violation> {
  const limit = only(history, "cluster")[0]?.slots ?? 0;
  const keyOf = ({ id, node, attempt }: EntryOf<"start" | "end">): string => `${node} ${id}#${attempt}`;
  const ends = new Map(history.flatMap((entry, index) => (entry.type === "end" ? [[keyOf(entry), index]] : [])));
  let running: { key: string; node: string; end: number }[] = [];
  for (const [index, entry] of history.entries()) {
    if (entry.type !== "start" || !entry.id.startsWith("job") || excuses.mayBeUnplaced(entry)) continue;
    const { id, node } = entry;
    const end = ends.get(keyOf(entry));
    if (end === undefined) continue;
    running = [...running.filter((other) => other.end > index), { key: keyOf(entry), node, end }];
    const here = running.filter((other) => other.node === node).map(({ key }) => key);
    if (here.length > limit) yield { rule: "overbooked", id, detail: `${here.join(", ")} share ${limit} slots` };
  }
}

function* hosts(history: History, { episodes }: Excuses): Generator<Violation> {
  for (const entry of history) {
    if (entry.type === "examined" && (entry.verdict === "silent" || entry.verdict === "stuck")) {
      yield { rule: entry.verdict === "stuck" ? "hung" : "silent", id: entry.part, detail: entry.detail };
    }
    if (entry.type === "crash") yield { rule: "crashed", id: entry.host, detail: entry.how };
    if (entry.type === "recovery" && !entry.works) {
      yield { rule: "hung", id: entry.work, detail: "none went well after the faults had healed" };
    }
  }
  for (const { fault, to } of episodes) {
    if (to === history.length) yield { rule: "hung", id: fault.hosts.join(), detail: `its ${fault.kind} never ended` };
  }
}

function* findingsOf(story: Story, listed: EntryOf<"listed"> | undefined): Generator<Finding> {
  yield* starts(story);
  yield* results(story);
  if (listed && isUndone(story, listed.jobs)) return;
  yield* outputs(story);
  yield* cancel(story);
  if (listed) yield* isJob(story.asked) ? job(story, listed.jobs) : change(story, listed.names);
}

export function check(history: History): Violation[] {
  const excuses = new Excuses(history);
  const stories = new Map<string, Story>();
  for (const entry of history) {
    if (entry.type === "asked" && !stories.has(entry.id)) stories.set(entry.id, { asked: entry, entries: [], excuses });
    else if ("id" in entry) stories.get(entry.id)?.entries.push(entry);
  }
  const listed = only(history, "listed").at(-1);
  const violations = [...files(history, excuses), ...slots(history, excuses), ...hosts(history, excuses)];
  if (!listed) violations.push({ rule: "hung", id: "job", detail: "the jobs could not be listed" });
  for (const [id, story] of stories) {
    for (const [rule, detail] of findingsOf(story, listed)) violations.push({ rule, id, detail });
  }
  return violations;
}
