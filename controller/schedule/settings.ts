// A queue's settings: stored as the text that was given, and read into typed values here.
import { messageOf, UsageError } from "../../proto/errors.ts";
import { parseCount, parseDuration, parseSize } from "../../proto/quantities.ts";
import { parseWindow, type Window, wallClock } from "./window.ts";

/** One `KEY=VALUE`. */
export interface Setting {
  /** The node set that it holds for. Empty: the whole queue. */
  hosts: string;
  key: string;
  value: string;
}

function oneOf<const Word extends string>(...words: Word[]): (text: string) => Word {
  return (text) => {
    const word = words.find((each) => each === text.toLowerCase());
    if (!word) throw new UsageError(`${JSON.stringify(text)} is not one of ${words.join(", ")}`);
    return word;
  };
}

function numberIn(least: number, most: number, kind: string, whole = false): (text: string) => number {
  return (text) => {
    const value = /^[+-]?(\d+\.?\d*|\.\d+)$/.test(text) ? Number(text) : Number.NaN;
    if (value >= least && value <= most && (!whole || Number.isInteger(value))) return value;
    throw new UsageError(`${JSON.stringify(text)} is not ${kind}`);
  };
}

function orUnlimited(parse: (text: string) => number): (text: string) => number {
  return (text) => (/^(unlimited|infinity)$/i.test(text) ? Number.POSITIVE_INFINITY : parse(text));
}

const slots = (text: string): number | "cpus" => (/^cpus$/i.test(text) ? "cpus" : orUnlimited(parseCount)(text));
const load = orUnlimited(numberIn(0, 1e9, "a load average, such as 1.5"));
const bytes = orUnlimited(parseSize);

function recipient(text: string): string {
  if (/^\/[^\0\n\r]*$/.test(text) || /^\w[\w.+=%-]*(@\w[\w.-]*)?$/.test(text)) return text;
  throw new UsageError(`${JSON.stringify(text)} is neither a mail address nor the absolute path of a log file`);
}

function diskSpace(text: string): { path: string; bytes: number } {
  const words = text.split(/[\s:]+/);
  const path = words.find((word) => word.startsWith("/"));
  const sizes = words.filter((word) => word !== path);
  if (sizes.length !== 1) throw new UsageError("give a folder or device and a size, as in /scratch:10G");
  return { path: path ?? "/", bytes: parseSize(sizes.join()) };
}

const PARSERS = {
  /** The node set that the queue may use. */
  nodes: (text: string): string => text,
  policy: oneOf("least-loaded", "fastest"),
  exclusive: (text: string): boolean =>
    ["true", "yes", "on"].includes(oneOf("true", "false", "yes", "no", "on", "off")(text)),
  timezone: wallClock,
  mail: recipient,
  supervisor: recipient,
  exec: oneOf("on", "off", "drain"),
  maxexec: slots,
  vmaxexec: slots,
  pfactor: numberIn(1e-6, 1e9, "a number above 0"),
  minfree: diskSpace,
  loadsched: load,
  loadstop: load,
  timesched: parseWindow,
  timestop: parseWindow,
  nice: numberIn(-20, 19, "a nice value from -20 to 19", true),
  /** In seconds. */
  rlimitcpu: orUnlimited((text) => Math.ceil(parseDuration(text) / 1000)),
  rlimitdata: bytes,
  rlimitstack: bytes,
  rlimitfsize: bytes,
  rlimitrss: bytes,
  rlimitcore: bytes,
} satisfies Record<string, (text: string) => string | number | boolean | object | Window>;

type Key = keyof typeof PARSERS;
export type Settings = { readonly [K in Key]?: ReturnType<(typeof PARSERS)[K]> };

const WHOLE_QUEUE_ONLY: readonly string[] = ["nodes", "policy", "exclusive"];
const MAX_SETTINGS = 100_000;
const isKey = (key: string): key is Key => Object.hasOwn(PARSERS, key);

/** Throws a `UsageError` that names the key and the fault. Node sets are the caller's to check. */
function parseSetting({ hosts, key, value }: Setting): Settings {
  if (!isKey(key)) {
    throw new UsageError(
      `${JSON.stringify(key)} is not a queue setting; these are: ${Object.keys(PARSERS).join(", ")}`,
    );
  }
  if (hosts && WHOLE_QUEUE_ONLY.includes(key)) throw new UsageError(`${key} holds for the whole queue, not for a host`);
  try {
    return value === "" ? {} : { [key]: PARSERS[key](value) };
  } catch (error) {
    throw new UsageError(`${key}: ${messageOf(error)}`);
  }
}

/** The setting in its stored spelling, if it is valid. */
export function checkSetting({ hosts, key, value }: Setting): Setting {
  // GNU Queue's manual lists maxexec under this name.
  const spelled = key
    .trim()
    .toLowerCase()
    .replace(/^maxfree$/, "maxexec");
  const setting = { hosts: hosts.trim(), key: spelled, value: value.trim() };
  parseSetting(setting);
  return setting;
}

export const placeOf = ({ key, hosts }: Setting): string => `${key} ${hosts.toLowerCase()}`;

/** Later settings replace earlier ones of the same hosts and key. An empty value removes the setting. */
export function mergeSettings(...lists: (readonly Setting[])[]): Setting[] {
  const merged = new Map<string, Setting>();
  for (const setting of lists.flat()) {
    const place = placeOf(setting);
    merged.delete(place);
    if (setting.value !== "") merged.set(place, setting);
  }
  if (merged.size > MAX_SETTINGS) throw new UsageError(`a queue has at most ${MAX_SETTINGS} settings`);
  return [...merged.values()];
}

export interface Queue {
  name: string;
  /** What holds where no host's setting says otherwise. */
  settings: Settings;
  /** By node token, for the nodes that have settings of their own. */
  hosts: ReadonlyMap<string, Settings>;
}

/** `members` gives the tokens of a node set. A host's setting beats the queue's, whichever came first. */
export function queueOf(name: string, stored: readonly Setting[], members: (text: string) => Iterable<string>): Queue {
  const settings: Settings = Object.assign({}, ...stored.filter(({ hosts }) => !hosts).map(parseSetting));
  const hosts = new Map<string, Settings>();
  for (const setting of stored.filter((each) => each.hosts)) {
    const parsed = parseSetting(setting);
    for (const node of members(setting.hosts)) hosts.set(node, { ...(hosts.get(node) ?? settings), ...parsed });
  }
  return { name, settings, hosts };
}

export function settingsOn(queue: Queue, node: string): Settings {
  return queue.hosts.get(node) ?? queue.settings;
}

/** The queues that exist from the start. */
export const FIRST_QUEUES: Readonly<Record<string, readonly Setting[]>> = {
  now: [],
  wait: [{ hosts: "", key: "maxexec", value: "cpus" }],
};
