import { wire } from "../../proto/messages.ts";
import { signalName } from "../../proto/signals.ts";
import { type Outcome, withoutExit } from "../transport.ts";

/** An agent's account of how a process ended. Only an exit with code 0 is a success. */
export function outcomeOf(ended: wire.Ended): Outcome {
  const { How } = wire.Ended;
  const signal = ended.signal ? signalName(ended.signal) : null;
  const ending = (status: Outcome["status"], exitCode: number | null, signal: string | null): Outcome => ({
    transport: "bus",
    durationMs: Math.round(ended.durationMs),
    error: ended.error || null,
    status,
    exitCode,
    signal,
  });
  switch (ended.how) {
    case How.EXITED:
      return ending(ended.exitCode === 0 ? "ok" : "failed", ended.exitCode, null);
    case How.SIGNALLED:
      return ending("failed", null, signal);
    case How.TIMED_OUT:
      return ending("timeout", null, signal);
    case How.NOT_STARTED:
      return ending("failed", ended.exitCode || 126, null);
    case How.DECLINED:
      return withoutExit("unreachable", "bus", "the command reached the agent too late, and was not started");
    default:
      return withoutExit("lost", "bus", "the agent reported an end that this version of ctl does not know");
  }
}
