import { wire } from "../../proto/messages.ts";
import { signalName } from "../../proto/signals.ts";
import { type Outcome, withoutExit } from "../transport.ts";

/** An agent's account of how a process ended. Only an exit with code 0 is a success. */
export function outcomeOf(ended: wire.Ended): Outcome {
  const { How } = wire.Ended;
  const signal = ended.signal ? signalName(ended.signal) : null;
  const known = { transport: "bus", durationMs: Math.round(ended.durationMs), error: ended.error || null } as const;
  switch (ended.how) {
    case How.EXITED:
      return { ...known, status: ended.exitCode === 0 ? "ok" : "failed", exitCode: ended.exitCode, signal: null };
    case How.SIGNALLED:
      return { ...known, status: "failed", exitCode: null, signal };
    case How.TIMED_OUT:
      return { ...known, status: "timeout", exitCode: null, signal };
    case How.NOT_STARTED:
      return { ...known, status: "failed", exitCode: ended.exitCode || 126, signal: null };
    case How.DECLINED:
      return withoutExit("unreachable", "bus", "the command reached the agent too late, and was not started");
    default:
      return withoutExit("lost", "bus", "the agent reported an end that this version of ctl does not know");
  }
}
