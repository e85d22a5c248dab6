import { RequestError, TimeoutError } from "@nats-io/nats-core";
import { readControllerHome } from "../../proto/authority.ts";
import { connectBus } from "../../proto/connect.ts";
import { UnavailableError } from "../../proto/errors.ts";
import { subjects } from "../../proto/subjects.ts";
import { metricsUrl } from "./metrics.ts";
import { missingBroker, pidOf } from "./processes.ts";
import { type Daemon, daemonsOf, requireState } from "./state.ts";

export interface DaemonStatus extends Daemon {
  /** Null if it is not running. */
  pid: number | null;
  metricsUrl: string | null;
  /** For controllers only. */
  leader?: boolean;
}

const TIMEOUT_MS = 3000;

/** The name of the leading controller. Undefined if none answers. */
export async function askLeader(home: string): Promise<string | undefined> {
  const { profile } = await readControllerHome(home);
  try {
    const bus = await connectBus(profile, { timeoutMs: TIMEOUT_MS });
    const reply = await bus.request(subjects.leader, "", { timeout: TIMEOUT_MS }).finally(() => bus.close());
    return reply.string();
  } catch (error) {
    if ([UnavailableError, RequestError, TimeoutError].some((kind) => error instanceof kind)) return undefined;
    throw error;
  }
}

export async function devStatus(home: string): Promise<DaemonStatus[]> {
  const state = requireState(home);
  const daemons = daemonsOf(state);
  const leader = missingBroker(home, state) ? undefined : await askLeader(home);
  return daemons.map((daemon) => ({
    ...daemon,
    pid: pidOf(home, daemon) ?? null,
    metricsUrl: metricsUrl(home, daemon),
    ...(daemon.kind === "controller" && { leader: daemon.name === leader }),
  }));
}
