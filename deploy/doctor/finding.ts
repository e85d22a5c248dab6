import type { X509Certificate } from "node:crypto";

export interface Finding {
  check: string;
  /** With a `warning`, all works today. */
  level: "ok" | "warning" | "fault";
  message: string;
  fix?: string;
  /** The nodes that it concerns. */
  nodes?: string[];
}

export const ok = (check: string, message: string): Finding => ({ check, level: "ok", message });

export function warning(check: string, message: string, fix: string, nodes?: string[]): Finding {
  return { check, level: "warning", message, fix, nodes };
}

export function fault(check: string, message: string, fix: string, nodes?: string[]): Finding {
  return { check, level: "fault", message, fix, nodes };
}

export const NOTICE_DAYS = 30;
// Replacing a CA means reaching every node and user.
export const CA_NOTICE_DAYS = 180;
const DAY_MS = 86_400_000;

export function expiry(check: string, what: string, of: X509Certificate, noticeDays: number, fix: string): Finding {
  const [from, to] = [Date.parse(of.validFrom), Date.parse(of.validTo)];
  const day = (time: number): string => new Date(time).toISOString().slice(0, 10);
  if (Date.now() < from) return fault(check, `${what} is not valid before ${day(from)}`, "set this machine's clock");
  if (Date.now() > to) return fault(check, `${what} expired on ${day(to)}`, fix);
  if (to - Date.now() < noticeDays * DAY_MS) return warning(check, `${what} expires on ${day(to)}`, fix);
  return ok(check, `${what} is valid until ${day(to)}`);
}
