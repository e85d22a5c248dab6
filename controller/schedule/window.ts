// Times of the week, as `timesched` and `timestop` give them. They go by the clock on the wall, so a change of
// daylight-saving time moves them with it.
import { UsageError } from "../../proto/errors.ts";

const DAYS = ["sunday", "monday", "tuesday", "wednesday", "thursday", "friday", "saturday"];
const DAY = 24 * 60;
export const WEEK = 7 * DAY;
const HINT = "write times as in 22:00-06:00, Sat-Sun, or Mon-Fri 18:00-08:00, with commas between them";

export interface Window {
  text: string;
  /** In minutes from the start of Sunday. */
  spans: { start: number; length: number }[];
}

function daysOf(text: string): number[] {
  if (text === "" || text === "any") return [0, 1, 2, 3, 4, 5, 6];
  if (text === "wk") return [1, 2, 3, 4, 5];
  const ends = text.split("-").map((name) => DAYS.findIndex((day) => name.length >= 2 && day.startsWith(name)));
  const [first = -1, last = first] = ends;
  if (ends.length > 2 || ends.includes(-1)) throw new UsageError(`${JSON.stringify(text)} names no days: ${HINT}`);
  return Array.from({ length: ((last - first + 7) % 7) + 1 }, (_, index) => (first + index) % 7);
}

function minuteOf(text: string): number {
  const [, hours, minutes = "0"] = /^(\d\d?)(?::?([0-5]\d))?$/.exec(text) ?? [];
  const minute = Number(hours) * 60 + Number(minutes);
  if (!(minute <= DAY)) throw new UsageError(`${JSON.stringify(text)} is no time of day: ${HINT}`);
  return minute;
}

/** A range that crosses midnight belongs to the day on which it starts. */
export function parseWindow(text: string): Window {
  const spans = text.split(",").flatMap((part) => {
    const tidy = part
      .trim()
      .toLowerCase()
      .replace(/\s+/g, " ")
      .replace(/ ?[-\u2013] ?/g, "-");
    const match = /^([a-z-]*)\s*(?:([\d:]+)-([\d:]+))?$/.exec(tidy);
    if (!match || tidy === "") throw new UsageError(`${JSON.stringify(part.trim())} is not a time window: ${HINT}`);
    const [, days = "", from = "0", to = "24"] = match;
    const [start, end] = [minuteOf(from), minuteOf(to)];
    if (start === end) throw new UsageError(`${from}-${to} starts when it ends: for the whole day write 00:00-24:00`);
    const length = end > start ? end - start : end - start + DAY;
    return daysOf(days).map((day) => ({ start: day * DAY + start, length }));
  });
  return { text, spans };
}

/** Reads the wall clock of a time zone, by default this machine's. Throws a RangeError for an unknown zone. */
export function wallClock(timeZone?: string): (now: number) => number {
  let format: Intl.DateTimeFormat | undefined;
  if (timeZone !== undefined) {
    const fields = { weekday: "long", hour: "numeric", minute: "numeric", hourCycle: "h23" } as const;
    format = new Intl.DateTimeFormat("en-US", { timeZone, ...fields });
  }
  let last = { now: Number.NaN, minute: 0 };
  const read = (date: Date): number[] => {
    if (!format) return [date.getDay(), date.getHours(), date.getMinutes()];
    const parts = new Map(format.formatToParts(date).map(({ type, value }) => [type, value.toLowerCase()]));
    return [DAYS.indexOf(parts.get("weekday") ?? ""), Number(parts.get("hour")), Number(parts.get("minute"))];
  };
  return (now) => {
    // One pass of the planner asks for every node.
    if (now !== last.now) {
      const [day = 0, hours = 0, minutes = 0] = read(new Date(now));
      last = { now, minute: day * DAY + hours * 60 + minutes };
    }
    return last.minute;
  };
}

export function isWithin({ spans }: Window, minuteOfWeek: number): boolean {
  return spans.some(({ start, length }) => (minuteOfWeek - start + WEEK) % WEEK < length);
}
