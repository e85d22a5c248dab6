import type { Outcome, Target } from "../transport.ts";

// sudo's complaint comes last, after any lecture or banner.
const KEPT_BYTES = 4096;

export type Refusal = "needs password" | "wrong password" | "not allowed" | "other";

export interface AttemptObserver {
  started(): void;
  /** The command was not seen to start. `outcome` is what to report if nothing more is tried. */
  unstarted(refusal: Refusal, outcome: Outcome): void;
}

const DENIALS: [RegExp, Refusal, string][] = [
  [
    /not in the sudoers|not allowed to|may not run sudo/,
    "not allowed",
    "sudoers does not let this account run a shell as root",
  ],
  [/incorrect password|Sorry, try again|Authentication failed/, "wrong password", "sudo rejected the password"],
  [/password is required|interactive authentication is required/, "needs password", "sudo needs a password"],
  [/must have a tty/, "other", "sudo insists on a terminal: turn off requiretty in sudoers for this account"],
];

function explain(outcome: Outcome, said: string): [Refusal, Outcome] {
  // Without an exit of its own, the transport knows best what happened.
  if (outcome.exitCode === null || outcome.error) return ["other", outcome];
  const denial = outcome.exitCode === 1 && DENIALS.find(([pattern]) => pattern.test(said));
  if (denial) return [denial[1], { ...outcome, status: "denied", exitCode: null, error: denial[2] }];
  const last = said.trim().split("\n").at(-1) ?? "";
  const cause = last.replace(/^(sudo|ctl-sudo): ((line )?\d+: )?/, "") || "it gave no reason";
  const error =
    last === "no sudo"
      ? "sudo is not installed: install it, or log in as root with -l root"
      : `the command did not start under sudo: ${cause}`;
  return ["other", { ...outcome, status: "failed", exitCode: outcome.exitCode || 126, error }];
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
      else observer.unstarted(...explain(outcome, String(before.stderr)));
    },
  };
}
