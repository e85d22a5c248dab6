// What a notice says, as mail and as a line of a log file.

import type { wire } from "../proto/messages.ts";
import { signalName } from "../proto/signals.ts";

// Controls, line separators, and the marks that reorder text on a screen.
const UNSAFE = /[\p{Cc}\p{Bidi_Control}\u2028\u2029]/gu;

function printable(text: string): string {
  return text.replace(UNSAFE, (unit) => `\\u${unit.charCodeAt(0).toString(16).padStart(4, "0")}`);
}

function factsOf(job: wire.JobNotice): Record<string, string | number | undefined> {
  const { id, name, state, reason, exitCode, signal, user, queue, node, attempt, command } = job;
  const time = (ms: number): string => (ms > 0 ? new Date(ms).toISOString() : "");
  const counts = Object.entries(job.counts).filter(([, count]) => count > 0);
  const isArray = counts.reduce((sum, [, count]) => sum + count, 0) > 1;
  return {
    ...{ id, name, state, reason, exitCode: exitCode ?? undefined, signal: signal ? signalName(signal) : "" },
    elements: isArray ? counts.map(([state, count]) => `${count} ${state}`).join(", ") : "",
    ...{ user, queue, node, attempt: attempt || "", command },
    ...{ submitted: time(job.submittedAt), started: time(job.startedAt), ended: time(job.endedAt) },
  };
}

function knownFacts(job: wire.JobNotice): [string, string | number | undefined][] {
  return Object.entries(factsOf(job)).filter(([, value]) => value !== "" && value !== undefined);
}

/** The subject holds nothing that a user or a job chose. */
export function letterOf(job: wire.JobNotice): { subject: string; text: string } {
  const label = (key: string): string => `${key.replace("exitCode", "exit code")}:`.padEnd(11);
  const lines = knownFacts(job).map(([key, value]) => label(key) + printable(String(value)));
  if (job.tail.length > 0) {
    const output = Buffer.from(job.tail)
      .toString()
      .trimEnd()
      .split(/\r\n|[\r\n]/);
    lines.push("", "The output ends with:", "", ...output.map((line) => line.split("\t").map(printable).join("\t")));
  }
  return { subject: `ctl job ${job.id}: ${job.state}`, text: `${lines.join("\n")}\n` };
}

/** JSON. */
export function logLineOf(job: wire.JobNotice): string {
  return `${printable(JSON.stringify(Object.fromEntries(knownFacts(job))))}\n`;
}
