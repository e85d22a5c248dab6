// Callers in plain JavaScript have no compiler to tell them, and a wrong number would stall a run or widen it.
import { fold } from "../../nodeset/index.ts";
import { UsageError } from "../../proto/errors.ts";
import { checkName } from "../../proto/names.ts";
import { VIAS } from "../reach.ts";
import type { Command, CommandOptions, ProcessOptions, ReachOptions, Selection, Targets } from "./types/options.ts";

export interface Rule {
  wanted: string;
  holds(value: unknown): boolean;
}

export type Rules<Options> = Record<keyof Options, Rule>;

// Node fires a longer timer at once.
const MAX_TIMER_MS = 2 ** 31 - 1;
const MAX_UINT = 2 ** 32 - 1;

const isObject = (value: unknown): value is Record<PropertyKey, unknown> => typeof value === "object" && value !== null;

export const rule = (wanted: string, holds: Rule["holds"]): Rule => ({ wanted, holds });

export function whole(least: number, most: number = MAX_UINT): Rule {
  const wanted = `a whole number from ${least} ${most === MAX_UINT ? "up" : `to ${most}`}`;
  return rule(wanted, (value) => Number.isInteger(value) && Number(value) >= least && Number(value) <= most);
}

export function shape(wanted: string, fields: Record<string, Rule>): Rule {
  return rule(
    wanted,
    (value) => isObject(value) && Object.entries(fields).every(([key, { holds }]) => holds(value[key])),
  );
}

export function mapOf({ wanted, holds }: Rule): Rule {
  const fits = (value: unknown): boolean =>
    isObject(value) && !(Symbol.iterator in value) && Object.values(value).every(holds);
  return rule(`an object in which each value is ${wanted}`, fits);
}

function listOf({ wanted, holds }: Rule): Rule {
  return rule(`an array in which each item is ${wanted}`, (value) => Array.isArray(value) && [...value].every(holds));
}

function upTo(wanted: string, most: number): Rule {
  return rule(wanted, (value) => typeof value === "number" && value >= 0 && value <= most);
}

export const TEXT: Rule = rule("a string", (value) => typeof value === "string");
export const TEXTS: Rule = listOf(TEXT);
export const FLAG: Rule = rule("true or false", (value) => typeof value === "boolean");
export const FUNCTION: Rule = rule("a function", (value) => typeof value === "function");
export const DELAY: Rule = upTo(`milliseconds from 0 to ${MAX_TIMER_MS}`, MAX_TIMER_MS);
export const AMOUNT: Rule = upTo("a finite number from 0 up", Number.MAX_SAFE_INTEGER);
export const DATA: Rule = rule("a string or bytes", (value) => TEXT.holds(value) || value instanceof Uint8Array);
export const SIGNAL: Rule = rule("an AbortSignal", (value) => value instanceof AbortSignal);
export const TARGETS: Rule = rule("a node set, a list or a selection", (value) => TEXT.holds(value) || isObject(value));
const BOUND = upTo("a number from 0 up", Number.POSITIVE_INFINITY);

export const REACH: Rules<ReachOptions> = {
  user: TEXT,
  sudo: FLAG,
  via: rule(`one of ${VIAS.join(", ")}`, (value) => VIAS.some((via) => via === value)),
  sshConfig: TEXT,
  sshProgram: TEXTS,
  sshOptions: TEXTS,
  topology: TEXT,
  fanout: whole(1),
  connectTimeoutMs: DELAY,
};

export const PROCESS: Rules<ProcessOptions> = {
  env: mapOf(TEXT),
  cwd: TEXT,
  timeoutMs: AMOUNT,
  umask: whole(0, 0o777),
  nice: whole(-20, 19),
  limits: listOf(shape("{ resource, soft, hard }", { resource: TEXT, soft: BOUND, hard: BOUND })),
};

export const COMMAND: Rules<CommandOptions> = {
  ...REACH,
  ...PROCESS,
  input: rule(
    "a string, bytes or a stream",
    (value) => DATA.holds(value) || (isObject(value) && Symbol.asyncIterator in value),
  ),
  script: shape("{ name, bytes }", { name: TEXT, bytes: rule("bytes", (value) => value instanceof Uint8Array) }),
  signal: SIGNAL,
  // Much more would not fit in a string.
  maxOutputBytes: whole(0, 256 * 1024 * 1024),
};

const SELECTION: Rules<Selection> = {
  targets: TEXT,
  hostFiles: TEXTS,
  exclude: TEXTS,
  pick: whole(1),
  quiet: FLAG,
  source: TEXT,
  groupsConf: TEXT,
};

export function checkValue(what: string, value: unknown, { wanted, holds }: Rule): void {
  if (holds(value)) return;
  const shown = typeof value === "string" ? JSON.stringify(value) : value;
  throw new UsageError(`${what} must be ${wanted}${isObject(value) ? "" : `, not ${String(shown)}`}`);
}

/** An option that is undefined counts as left out. */
export function checkOptions(options: unknown, rules: Record<string, Rule>): void {
  if (!isObject(options) || Array.isArray(options)) throw new UsageError("the options must be an object");
  for (const [name, value] of Object.entries(options)) {
    if (value === undefined) continue;
    const known = Object.hasOwn(rules, name) ? rules[name] : undefined;
    if (!known) throw new UsageError(`there is no option ${name}: choose from ${Object.keys(rules).join(", ")}`);
    checkValue(name, value, known);
  }
}

export function checkCommand(command: Command): void {
  if (typeof command !== "string") checkValue("the command", command, { ...TEXTS, wanted: "a string or strings" });
}

export function selectionOf(targets: Targets): Selection {
  checkValue("the targets", targets, TARGETS);
  if (typeof targets === "string") return { targets };
  if (!(Symbol.iterator in targets)) {
    checkOptions(targets, SELECTION);
    return targets;
  }
  const names = [...targets];
  checkValue("the targets", names, TEXTS);
  // The folded text is parsed again, where `@all` or `n*` would mean other nodes.
  return { targets: fold(names.map((name) => checkName("node", name))) };
}
