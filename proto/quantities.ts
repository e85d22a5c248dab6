// Durations, sizes, counts and times as people write them. Each parser also serves commander.
import { UsageError } from "./errors.ts";

/** Commander recognises this code, and puts the option's name in front of the message. */
class ValueError extends UsageError {
  readonly code = "commander.invalidArgument";
}

const NUMBER = String.raw`(\d+(?:\.\d*)?|\.\d+)`;
const MS_PER_UNIT: Record<string, number> = { ms: 1, s: 1e3, m: 60e3, h: 3600e3, d: 86_400e3, w: 604_800e3 };
// No real value is longer, and the patterns stay quick.
const MAX_LENGTH = 64;

function refuse(text: string, kind: string, advice: string): never {
  throw new ValueError(`${JSON.stringify(text.slice(0, MAX_LENGTH))} is not ${kind}: ${advice}`);
}

function tidy(text: string): string {
  return text.length > MAX_LENGTH ? "" : text.trim().toLowerCase();
}

/** A positive amount never rounds to 0, which often means "no limit". */
function whole(amount: number, text: string, kind: string): number {
  if (amount > Number.MAX_SAFE_INTEGER) refuse(text, kind, "it is too large");
  return amount > 0 ? Math.max(1, Math.round(amount)) : 0;
}

function millisecondsIn(text: string): number | undefined {
  if (new RegExp(`^${NUMBER}$`).test(text)) return Number(text) * 1000;
  let total = 0;
  let read = 0;
  for (const [part, amount, unit = ""] of text.matchAll(new RegExp(`${NUMBER}(ms|[smhdw])`, "gy"))) {
    total += Number(amount) * (MS_PER_UNIT[unit] ?? 0);
    read += part.length;
  }
  return read > 0 && read === text.length ? total : undefined;
}

/** Milliseconds, from seconds or a text such as `90s`, `5m` or `1h30m`. */
export function parseDuration(text: string): number {
  const ms = millisecondsIn(tidy(text));
  if (ms === undefined) refuse(text, "a duration", "give seconds, or units as in 500ms, 90s, 5m, 1h30m or 7d");
  return whole(ms, text, "a duration");
}

/** Bytes, from bytes or a text such as `512M` or `4GiB`. Units are powers of 1024. */
export function parseSize(text: string): number {
  const match = new RegExp(`^${NUMBER}(?:([kmgtp])(?:i?b)?|b)?$`).exec(tidy(text));
  if (!match) refuse(text, "a size", "give bytes, or a unit as in 64K, 512M or 4G");
  const power = match[2] ? "kmgtp".indexOf(match[2]) + 1 : 0;
  return whole(Number(match[1]) * 1024 ** power, text, "a size");
}

/** A whole number, 0 or more. */
export function parseCount(text: string): number {
  if (!/^\d+$/.test(tidy(text))) refuse(text, "a count", "give a whole number, 0 or more");
  return whole(Number(text), text, "a count");
}

/** Milliseconds since 1970, from an ISO 8601 date or time (local unless it names a zone), or a duration before now. */
export function parseTime(text: string): number {
  const ago = millisecondsIn(tidy(text));
  if (ago !== undefined) return Date.now() - whole(ago, text, "a time");
  const iso = /^(\d{4}-\d\d-(\d\d))(?:[t ](\d\d:\d\d(?::\d\d(?:\.\d+)?)?) ?(z|[+-]\d\d:?\d\d)?)?$/;
  const [, date, day, clock = "00:00", zone = ""] = iso.exec(tidy(text)) ?? [];
  const time = Date.parse(`${date}T${clock}${zone.toUpperCase()}`);
  // Date.parse turns 30 February into a day in March.
  if (Number.isNaN(time) || new Date(`${date}T00:00Z`).getUTCDate() !== Number(day)) {
    refuse(text, "a time", 'give a date such as 2025-03-01 or "2025-03-01 14:30", or how long ago, such as 2h');
  }
  return time;
}
