import { randomBytes } from "node:crypto";
import { prefixed } from "../input.ts";
import {
  isStopping,
  type Launch,
  type Outcome,
  type Processes,
  type Target,
  type Transport,
  withoutExit,
} from "../transport.ts";
import { attemptOn, NEEDS_PASSWORD, type Refusal } from "./sudo-attempt.ts";
import { passwordPrefix, sudoSpec } from "./sudo-command.ts";
import type { SudoPassword, Verdict } from "./sudo-password.ts";

export { SudoPassword } from "./sudo-password.ts";

// Nodes that ask for the password within this time are started together, and share one copy of the input.
const GATHER_MS = 25;
const SKIPPED = withoutExit("skipped", null, "stopped before it started");
// sudo checks the password before it says what sudoers forbids.
const VERDICTS: Partial<Record<Refusal, Verdict>> = {
  "wrong password": "wrong",
  "not allowed": "right",
  "not asked": "untried",
};

const newMark = (): string => randomBytes(8).toString("hex");

/** Runs each command as root, through the sudo of the account that `inner` logs in to. */
export function withSudo(inner: Transport, password: SudoPassword): Transport {
  return {
    start(targets, launch) {
      if (!launch.spec.terminal) return new SudoWave(inner, password, launch, targets);
      return inner.start(targets, { ...launch, spec: sudoSpec(launch.spec, newMark(), "terminal") });
    },
  };
}

/** Tries every node without a password, and then with it those where sudo refused for want of one. */
class SudoWave implements Processes {
  readonly #mark = newMark();
  readonly #attempts: Processes[];
  /** Between their two attempts. */
  readonly #waiting = new Set<Target>();
  readonly #ready = new Map<Target, (verdict: Verdict) => void>();
  readonly #reports: ((verdict: Verdict) => void)[] = [];
  #stopped = false;

  constructor(
    private readonly inner: Transport,
    private readonly password: SudoPassword,
    private readonly launch: Launch,
    targets: readonly Target[],
  ) {
    const first = targets.map((target) =>
      attemptOn(target, this.#mark, {
        withPassword: false,
        started() {},
        unstarted: (refusal, outcome) => {
          if (refusal !== "needs password") target.ended(outcome);
          else if (this.#stopped) target.ended(SKIPPED);
          else void this.#awaitTurn(target, outcome);
        },
      }),
    );
    this.#attempts = [inner.start(first, { ...launch, spec: sudoSpec(launch.spec, this.#mark, "never") })];
  }

  async #awaitTurn(target: Target, denied: Outcome): Promise<void> {
    this.#waiting.add(target);
    const turn = await this.password.turn(target.node);
    if ("refusal" in turn) {
      const error = denied.error === NEEDS_PASSWORD ? turn.refusal : `${denied.error}; ${turn.refusal}`;
      if (this.#waiting.delete(target)) target.ended({ ...denied, error });
    } else if (this.#stopped) turn.report("untried");
    else {
      if (this.#ready.size === 0) setTimeout(() => this.#startReady(turn.password), GATHER_MS);
      this.#ready.set(target, turn.report);
      this.#reports.push(turn.report);
    }
  }

  #startReady(password: string): void {
    const second = [...this.#ready].flatMap(([target, report]) => {
      if (!this.#waiting.delete(target)) {
        report("untried");
        return [];
      }
      return attemptOn(target, this.#mark, {
        withPassword: true,
        started: () => report("right"),
        unstarted(refusal, outcome) {
          const reached = outcome.status !== "unreachable" && outcome.status !== "skipped";
          report(VERDICTS[refusal] ?? (reached ? "unknown" : "untried"));
          target.ended(outcome);
        },
      });
    });
    this.#ready.clear();
    if (second.length === 0) return;
    const { launch } = this;
    const input = prefixed(passwordPrefix(password), launch.input);
    this.#attempts.push(
      this.inner.start(second, { ...launch, input, spec: sudoSpec(launch.spec, this.#mark, "input") }),
    );
  }

  #stop(): void {
    this.#stopped = true;
    for (const target of this.#waiting) target.ended(SKIPPED);
    this.#waiting.clear();
  }

  signal(name: string): void {
    if (isStopping(name)) this.#stop();
    for (const attempt of this.#attempts) attempt.signal(name);
  }

  kill(): void {
    this.#stop();
    for (const attempt of this.#attempts) attempt.kill();
  }

  hangUp(): void {
    this.#stop();
    for (const attempt of this.#attempts) attempt.hangUp();
    for (const report of this.#reports) report("unknown");
  }

  pause(): void {
    for (const attempt of this.#attempts) attempt.pause?.();
  }
}
