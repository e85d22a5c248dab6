import type { Outcome, Target } from "../transport.ts";
import { PROMPT } from "./sudo-command.ts";

// sudo's complaint comes last, after any lecture or banner.
const KEPT_BYTES = 4096;

/** What a refusal tells of the password. `unknown`: sudo took one and did not ask again, but refused all the same. */
export type Refusal = "needs password" | "wrong password" | "not allowed" | "not asked" | "unknown";

export interface AttemptObserver {
  withPassword: boolean;
  started(): void;
  /** The command was not seen to start. `outcome` is what to report if nothing more is tried. */
  unstarted(refusal: Refusal, outcome: Outcome): void;
}

export const NEEDS_PASSWORD = "sudo needs a password";

// sudo exits with 1 whatever the cause, and its wording differs with the implementation and its plugins. The words of
// sudo and sudo-rs that are known make a message clearer, and spare a needless question. Others get by without.
const DENIALS: [RegExp, Refusal, string][] = [
  [
    /not in the sudoers|not allowed to|may not run sudo|I'm afraid I can't do that/,
    "not allowed",
    "sudoers does not let this account run a shell as root",
  ],
  [/incorrect password/, "wrong password", "sudo rejected the password"],
  [/password is required|interactive authentication is required/, "needs password", NEEDS_PASSWORD],
  [/must have a tty/, "not asked", "sudo insists on a terminal: turn off requiretty in sudoers for this account"],
];

function denialIn(said: string, cause: string, withPassword: boolean): [Refusal, string] {
  const prompts = said.split(PROMPT).length - 1;
  if (prompts > 1) return ["wrong password", "sudo rejected the password"];
  const known = DENIALS.find(([pattern]) => pattern.test(said));
  if (known) return [known[1], known[2]];
  // Only a try with the password can tell whether that is what it lacks.
  const refusal = withPassword ? (prompts === 0 ? "not asked" : "unknown") : "needs password";
  return [refusal, `sudo refused: ${cause}`];
}

function explain(outcome: Outcome, said: string, withPassword: boolean): [Refusal, Outcome] {
  // Without an exit of its own, the transport knows best what happened.
  if (outcome.exitCode === null || outcome.error) return ["unknown", outcome];
  const last = said.replaceAll(PROMPT, "").trim().split("\n").at(-1) ?? "";
  const cause = last.replace(/^(sudo|sudo-rs|ctl-sudo): ((line )?\d+: )?/, "") || "it gave no reason";
  if (outcome.exitCode === 1) {
    const [refusal, error] = denialIn(said, cause, withPassword);
    return [refusal, { ...outcome, status: "denied", exitCode: null, error }];
  }
  const error =
    last === "no sudo"
      ? "sudo is not installed: install it, or log in as root with -l root"
      : `the command did not start under sudo: ${cause}`;
  return ["unknown", { ...outcome, status: "failed", exitCode: outcome.exitCode || 126, error }];
}

/** Stands in for `target` during one run of sudo. On each stream, what precedes the mark is not the command's. */
export function attemptOn(target: Target, mark: string, observer: AttemptObserver): Target {
  const line = `${mark}\n`;
  const before: Partial<Record<"stdout" | "stderr", Buffer>> = { stdout: Buffer.alloc(0), stderr: Buffer.alloc(0) };
  let started = false;
  return {
    node: target.node,
    rank: target.rank,
    started() {},
    stopped: (signal) => target.stopped?.(signal),
    output(stream, data, consumed) {
      const held = before[stream];
      if (!held) return target.output(stream, data, consumed);
      const all = Buffer.concat([held, data]);
      const at = all.indexOf(line);
      before[stream] = at < 0 ? all.subarray(-KEPT_BYTES) : undefined;
      if (at >= 0 && !started) {
        started = true;
        target.started();
        observer.started();
      }
      if (at >= 0 && at + line.length < all.length) target.output(stream, all.subarray(at + line.length), consumed);
      else queueMicrotask(consumed);
    },
    ended(outcome) {
      if (started) target.ended(outcome);
      else observer.unstarted(...explain(outcome, String(before.stderr), observer.withPassword));
    },
  };
}
