// Requests that outlast a restart of the controller or the broker.

import { setTimeout as delay } from "node:timers/promises";
import { BusyError, isOutage, NoAnswerError } from "../../proto/errors.ts";
import type { Client } from "../client.ts";

export interface Persistence {
  /** How long the cluster may stay away. */
  outageMs?: number;
  /** Called at the first failure of each request that is then put again. */
  onOutage?(error: Error): void;
}

const RETRY_MS = 250;

/** Repeats `request`, which must do no harm the second time. Throws `NoAnswerError` if any attempt may have landed. */
export async function persist<Answer>(
  client: Client,
  request: () => Promise<Answer>,
  { outageMs = Number.POSITIVE_INFINITY, onOutage }: Persistence,
): Promise<Answer> {
  // A cluster that was never reached is more often a wrong address than a restart, so that fails at once.
  const { link } = await client.cluster.connect();
  let since: number | undefined;
  let unanswered: NoAnswerError | undefined;
  for (;;) {
    try {
      return await request();
    } catch (error) {
      // The request has paused already, and the cluster is there.
      if (error instanceof BusyError) continue;
      if (!isOutage(error)) throw error;
      if (error instanceof NoAnswerError) unanswered = error;
      if (link.bus.isClosed() || performance.now() - (since ?? performance.now()) >= outageMs)
        throw unanswered ?? error;
      if (since === undefined) onOutage?.(error);
      since ??= performance.now();
      await delay(RETRY_MS);
    }
  }
}
