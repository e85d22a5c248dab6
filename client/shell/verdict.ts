import { signalName, signalNumber } from "../../proto/signals.ts";
import type { Outcome, ProcessSpec } from "../transport.ts";

export type Verdict = Omit<Outcome, "transport" | "durationMs">;

/** What the wrapper's records have said so far: the words after each one's name. */
export type Report = Partial<Record<string, string[]>>;

export function noExit(status: Outcome["status"], error: string): Verdict {
  return { status, exitCode: null, signal: null, error };
}

export function timedOut({ exit, swept }: Report): boolean {
  return swept !== undefined || exit?.includes("late") === true;
}

function refusal(cause: string | undefined, { command, cwd }: ProcessSpec): string | null {
  const program = typeof command === "string" ? "the shell" : command[0];
  if (cause === "folder") return `cannot enter the folder ${cwd}`;
  if (cause === "agent")
    return "the ssh-agent was not forwarded: see AllowAgentForwarding on the node, and IdentityAgent here";
  if (cause === "missing") return `${program}: command not found`;
  return cause === undefined ? null : `${program}: not an executable file`;
}

function signalOf([status, named]: string[], sent: ReadonlySet<string>): string | null {
  const byNumber = signalName(Number(status) - 128);
  // The node's own name for it is right also where signals are numbered differently.
  if (named) return signalNumber(named) ? named : byNumber;
  // Shells make no remark on these two.
  return ["SIGINT", "SIGPIPE"].includes(byNumber) && sent.has(byNumber) ? byNumber : null;
}

/** Undefined if the records do not say how the command ended. `sent` has the signals that we sent to it. */
export function verdictOf(report: Report, spec: ProcessSpec, sent: ReadonlySet<string>): Verdict | undefined {
  const { status, refused, swept } = report;
  const signal = status ? signalOf(status, sent) : null;
  if (timedOut(report)) {
    const error = swept?.length ? `could not end pid ${swept.slice(0, 10).join(", ")}` : null;
    return { status: "timeout", exitCode: null, signal, error };
  }
  if (!/^\d+$/.test(status?.[0] ?? "")) return undefined;
  const exitCode = signal ? null : Number(status?.[0]);
  return { status: exitCode === 0 ? "ok" : "failed", exitCode, signal, error: refusal(refused?.[0], spec) };
}
