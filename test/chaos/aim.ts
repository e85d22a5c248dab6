// Watches the state's log, to time a power cut.
import { setTimeout as delay } from "node:timers/promises";
import { jetstreamManager } from "@nats-io/jetstream";
import { STREAM } from "../../controller/log-stream.ts";
import { readControllerHome } from "../../proto/authority.ts";
import { connectBus } from "../../proto/connect.ts";
import { tryDecode, wire } from "../../proto/messages.ts";

// A trim comes 10 s after its snapshot, unless other faults keep it from coming.
const LIMIT_MS = 20_000;
const POLL_MS = 20;

/** Returns once a snapshot has begun, or old messages have begun to go. Returns false if that took too long. */
export async function awaitMoment(controllerHome: string, moment: "snapshot" | "trim"): Promise<boolean> {
  const deadline = performance.now() + LIMIT_MS;
  const bus = await connectBus((await readControllerHome(controllerHome)).profile).catch(() => undefined);
  if (!bus) return false;
  const { streams } = await jetstreamManager(bus, { checkAPI: false, timeout: 1000 });
  let seen: { first: number; last: number } | undefined;
  const hasCome = async (): Promise<boolean> => {
    const { first_seq: first, last_seq: last } = (await streams.info(STREAM)).state;
    seen ??= { first, last };
    if (moment === "trim") return first > seen.first;
    while (seen.last < last) {
      const message = await streams.getMessage(STREAM, { seq: ++seen.last });
      if (message && tryDecode(wire.LogBatch, message.data)?.snapshotPart) return true;
    }
    return false;
  };
  try {
    for (; performance.now() < deadline; await delay(POLL_MS)) {
      // A broker that is away is asked again.
      if (await hasCome().catch(() => false)) return true;
    }
    return false;
  } finally {
    void bus.close();
  }
}
