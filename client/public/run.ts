import { UsageError } from "../../proto/errors.ts";
import { signalNumber } from "../../proto/signals.ts";
import type { RunEvent as InnerEvent } from "../events.ts";
import type { ActiveRun } from "../run.ts";
import { COMMAND, checkCommand, checkOptions, FLAG, type Rules, rule, selectionOf, shape, whole } from "./checks.ts";
import { Collector } from "./collector.ts";
import { translator } from "./events.ts";
import { inputOf } from "./input.ts";
import { Following } from "./operation.ts";
import type { Scope } from "./scope.ts";
import type { Run, RunEvent, RunResult } from "./types/operations.ts";
import type { Command, RunOptions, Targets } from "./types/options.ts";

type Steerable = Pick<ActiveRun, "nodes" | "signal" | "kill"> & AsyncIterable<InnerEvent>;

const COUNT = whole(1);
const SHARE = shape("", { percent: rule("", (value) => typeof value === "number" && value > 0 && value <= 100) });
const RUN: Rules<RunOptions> = {
  ...COMMAND,
  batch: rule(`${COUNT.wanted}, or { percent } up to 100`, (value) => COUNT.holds(value) || SHARE.holds(value)),
  maxFail: whole(0),
  placeholders: FLAG,
};

async function* collected(inner: Steerable, collector: Collector): AsyncGenerator<RunEvent> {
  const translate = translator();
  for await (const innerEvent of inner) {
    for (const event of translate(innerEvent)) {
      collector.note(event);
      yield event;
    }
  }
}

export class FollowedRun extends Following<RunEvent, RunResult> implements Run {
  readonly #inner: Steerable;

  constructor(inner: Steerable, maxOutputBytes: number | undefined) {
    const collector = new Collector(inner.nodes.length, maxOutputBytes);
    super({
      nodes: () => inner.nodes,
      events: collected(inner, collector),
      fits: () => collector.whole,
      results: () => collector.results(),
    });
    this.#inner = inner;
  }

  signal(name: string): void {
    if (!signalNumber(name))
      throw new UsageError(`${JSON.stringify(name)} is not a signal: give a name such as SIGTERM`);
    this.#inner.signal(name);
  }

  kill(): void {
    this.#inner.kill();
  }

  /** Kills it, and settles the results even if the reader has stalled. */
  cancel(): void {
    this.kill();
    this.hurry();
  }
}

const actives = new WeakMap<Run, ActiveRun>();

/** For the CLI, which as a shell's job must also pause a run and hang up on it. */
export function activeOf(run: Run): ActiveRun {
  const active = actives.get(run);
  if (!active) throw new Error("this run was not started by Cluster.run");
  return active;
}

export async function startRun(scope: Scope, targets: Targets, command: Command, options: RunOptions): Promise<Run> {
  checkCommand(command);
  checkOptions(options, RUN);
  const { signal, maxOutputBytes } = options;
  const input = inputOf(options.input);
  const active = await scope.client.run(selectionOf(targets), command, { ...options, input: input.bytes });
  const run = new FollowedRun(active, maxOutputBytes);
  actives.set(run, active);
  scope.guard(run.settled.finally(input.release), signal, () => run.cancel());
  return run;
}
