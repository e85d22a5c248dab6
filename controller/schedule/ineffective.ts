// Settings that are valid, and do nothing.
import { type Queue, type Setting, type Settings, settingsOn } from "./settings.ts";
import { isWithin, WEEK } from "./window.ts";

const isLimit = (slots: Settings["maxexec"]): boolean => slots !== Number.POSITIVE_INFINITY;

/** For each key: why it has no effect among these settings, if it has none. */
const DOUBTS: Record<string, (settings: Settings) => string | false> = {
  rlimitrss: ({ rlimitrss }) =>
    isLimit(rlimitrss) && "Linux ignores this limit; rlimitdata limits the memory of each process",
  timezone: ({ timesched, timestop }) => !timesched && !timestop && "it applies only to timesched and timestop",
  maxexec: ({ exclusive, maxexec }) =>
    exclusive === true && maxexec !== 0 && maxexec !== 1 && "with exclusive=true a node takes one job",
  loadsched: ({ loadsched = 0, loadstop = Number.POSITIVE_INFINITY }) =>
    isLimit(loadsched) && loadsched > loadstop && "no job starts above loadstop, which is lower",
};

/** Why the queue would never start a job, although it is not closed with `exec` or `maxexec`. */
function deadEnd(key: string, { loadsched, timesched, timestop }: Settings): string | false {
  if (key === "loadsched") return loadsched === 0 && "no load is below 0";
  if ((key !== "timesched" && key !== "timestop") || !timesched || !timestop) return false;
  for (let minute = 0; minute < WEEK; minute++) {
    if (isWithin(timesched, minute) && isWithin(timestop, minute)) return false;
  }
  return "timesched and timestop have no minute in common";
}

/** A sentence if the setting, which is part of `queue`, is of no use on any of these nodes or, without any, at all. */
export function doubtAbout(queue: Queue, { hosts, key, value }: Setting, nodes: Iterable<string>): string | undefined {
  const places = hosts ? [...nodes].map((node) => settingsOn(queue, node)) : [queue.settings, ...queue.hosts.values()];
  const [first] = places;
  if (!first) return undefined;
  const end = deadEnd(key, first);
  if (end) return `with ${key}=${value} no job starts: ${end}`;
  const doubt = DOUBTS[key];
  return doubt && places.every(doubt) ? `${key}=${value} has no effect: ${doubt(first)}` : undefined;
}
