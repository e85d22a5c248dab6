import { setTimeout as delay } from "node:timers/promises";
import { verbs } from "../../proto/api.ts";
import { BusyError, DeniedError, messageOf, UnavailableError, UsageError } from "../../proto/errors.ts";
import { wire } from "../../proto/messages.ts";
import { slowDown } from "../../proto/request.ts";
import { type Outcome, type ProcessSpec, SKIPPED, withoutExit } from "../transport.ts";
import type { Connection } from "./connection.ts";

const ATTEMPT_MS = 3000;
const RETRY_MS = 200;
const REPEAT_MS = 1500;

export function specOnWire(spec: ProcessSpec): wire.Spec {
  const { command, user, env = {}, cwd, timeoutMs, terminal, jobControl, umask, nice, limits = [] } = spec;
  if (spec.benchmark) return new wire.Spec({ account: user, benchmark: true });
  if (spec.jobLog) return new wire.Spec({ account: user, jobLog: new wire.JobLog(spec.jobLog) });
  return new wire.Spec({
    ...(typeof command === "string" ? { line: command } : { argv: [...command] }),
    account: user,
    env: Object.entries(env).map(([key, value]) => `${key}=${value}`),
    cwd,
    timeoutMs,
    terminal: terminal && new wire.Terminal({ ...terminal, modes: { ...terminal.modes } }),
    jobControl,
    session: spec.session,
    watch: spec.watch,
    umask,
    nice,
    limits: limits.map((limit) => new wire.Limit(limit)),
    forwardSshAgent: Boolean(spec.sshAgent),
  });
}

/** The outcome of nodes to which nothing was sent because of `error`. */
export function refusalOf(error: unknown): Outcome {
  const refused = error instanceof DeniedError || error instanceof UsageError;
  return withoutExit(refused ? "denied" : "unreachable", "bus", messageOf(error));
}

/**
 * Asks the controller to dispatch a run, again if its answer is lost, while `wanted`.
 * A pause that the controller asks for is given to `hold`: the time to connect starts again after it.
 * Returns the outcomes, by node, of the targets that surely did not get it. Only their agents can tell of the others.
 */
export async function requestDispatch(
  connection: Connection,
  request: wire.RunRequest,
  wanted: () => boolean,
  hold: (pause: Promise<void>) => Promise<void>,
): Promise<Map<string, Outcome>> {
  const { remainingMs } = request;
  let until = performance.now() + remainingMs;
  let refusals = 0;
  const withoutAgent = new Set(request.targets.flatMap(({ node, instance }) => (instance ? [] : [node ?? ""])));
  let mayHaveLanded = false;
  const sure = (outcomes: [string, Outcome][]): Map<string, Outcome> =>
    new Map(outcomes.filter(([node]) => !mayHaveLanded || withoutAgent.has(node)));
  for (;;) {
    try {
      const timeoutMs = ATTEMPT_MS + request.targets.length;
      const { undelivered } = await connection.ask(verbs.run, request, { timeoutMs, busyMs: 0 });
      return sure(
        undelivered.map(({ node, denied, reason }) => [
          node ?? "",
          withoutExit(denied ? "denied" : "unreachable", "bus", reason ?? ""),
        ]),
      );
    } catch (error) {
      if (error instanceof BusyError && !mayHaveLanded) {
        await hold(slowDown(refusals++));
        if (!wanted()) return sure(request.targets.map(({ node }) => [node ?? "", SKIPPED]));
        const later = performance.now() + remainingMs - until;
        request.deadline += later;
        until += later;
        continue;
      }
      const final = error instanceof DeniedError || error instanceof UsageError;
      const absent = error instanceof UnavailableError;
      mayHaveLanded ||= !final && !absent;
      if (mayHaveLanded && !final) await delay(RETRY_MS);
      request.remainingMs = until - performance.now();
      if (final || !mayHaveLanded || request.remainingMs <= 0 || !wanted()) {
        return sure(request.targets.map(({ node }) => [node ?? "", refusalOf(error)]));
      }
    }
  }
}

/**
 * Has the dispatch sent again while `wanted`: between brokers it can vanish with no 503, on its way to one that has
 * just been lost. Agents start it once, and only they can tell what became of it, so the answers are of no use.
 */
export async function repeatDispatch(
  connection: Connection,
  request: wire.RunRequest,
  until: number,
  wanted: () => boolean,
): Promise<void> {
  for (let pause = REPEAT_MS; ; pause += REPEAT_MS / 4) {
    await delay(pause + request.targets.length, undefined, { ref: false });
    request.remainingMs = until - performance.now();
    if (request.remainingMs <= 0 || !wanted()) return;
    await Promise.allSettled([connection.ask(verbs.run, request, { patienceMs: 0, timeoutMs: ATTEMPT_MS, busyMs: 0 })]);
  }
}
