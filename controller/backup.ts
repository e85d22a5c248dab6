// The stored state, out of a running cluster and into a new broker.
import { setTimeout as delay } from "node:timers/promises";
import type { NatsConnection } from "@nats-io/nats-core";
import type { ControllerHome } from "../proto/authority.ts";
import { connectBus } from "../proto/connect.ts";
import { CtlError, messageOf } from "../proto/errors.ts";
import type { Profile } from "../proto/home.ts";
import { tryDecode, wire } from "../proto/messages.ts";
import { LogStream } from "./log-stream.ts";
import { LOG_FORMAT, Replay } from "./replay.ts";
import { readSealed } from "./seal.ts";
import { State } from "./state.ts";

const FULL_BATCH_BYTES = 512 << 10;
const ELECTION_MS = 60_000;
const RETRY_MS = 200;

async function withLog<Result>(
  profile: Profile,
  use: (stream: LogStream, bus: NatsConnection) => Promise<Result>,
): Promise<Result> {
  const bus = await connectBus(profile);
  try {
    return await use(await LogStream.open(bus), bus);
  } catch (error) {
    if (error instanceof CtlError) throw error;
    throw new CtlError(`the broker did not serve the stored state (${messageOf(error)}): run \`ctl doctor\``);
  } finally {
    await bus.close();
  }
}

/** The state as of one message of the log, which is what a standby would take over. */
export async function readState({ profile }: ControllerHome): Promise<State> {
  const state = await withLog(profile, (stream, bus) => {
    const replay = new Replay(stream);
    return readSealed(bus, profile.credential.name, () => replay.catchUp());
  });
  if (state.users.size === 0) throw new CtlError("the broker holds no state: has `ctl controller` ever run?");
  return state;
}

export function batchesOf(state: State): Uint8Array[] {
  const header = wire.LogBatch.encode(new wire.LogBatch({ format: LOG_FORMAT, writer: "backup" })).finish();
  let batch = { pieces: [header], bytes: 0 };
  const batches = [batch];
  for (const event of state.snapshot()) {
    const piece = wire.LogBatch.encode(new wire.LogBatch({ events: [event] })).finish();
    if (batch.bytes > 0 && batch.bytes + piece.length > FULL_BATCH_BYTES) {
      batch = { pieces: [header], bytes: 0 };
      batches.push(batch);
    }
    batch.pieces.push(piece);
    batch.bytes += piece.length;
  }
  return batches.map(({ pieces }) => Buffer.concat(pieces));
}

export function stateOf(batches: Uint8Array[]): State {
  const state = new State();
  for (const bytes of batches) {
    const batch = tryDecode(wire.LogBatch, bytes);
    if (!batch || batch.format > LOG_FORMAT) throw new CtlError("this ctl cannot read the backup's state: upgrade ctl");
    for (const event of batch.events) state.apply(event);
  }
  if (state.users.size === 0) throw new CtlError("the backup holds no state: use another copy");
  return state;
}

/** Three new brokers take some seconds to elect a leader. */
async function patiently(signal: AbortSignal, step: () => Promise<unknown>): Promise<void> {
  const deadline = performance.now() + ELECTION_MS;
  for (;;) {
    try {
      await step();
      return;
    } catch (error) {
      if (performance.now() > deadline) throw error;
    }
    await delay(RETRY_MS, undefined, { signal });
  }
}

/** For brokers whose log is empty. Returns once each has its copy. */
export function writeState({ profile }: ControllerHome, state: State, signal: AbortSignal): Promise<void> {
  return withLog(profile, async (stream) => {
    await patiently(signal, () => stream.extent());
    for (const [after, batch] of batchesOf(state).entries()) await stream.append(batch, after, signal);
    await patiently(signal, async () => {
      const { lagging, replicas } = await stream.copies();
      if (lagging.length > 0 || replicas < profile.servers.length) throw new Error("a replica is behind or missing");
    });
  });
}

export function countsOf({ nodes, users, groups, jobs, audit }: State): Record<string, number> {
  const sets = [...jobs.sets.values()];
  return {
    nodes: nodes.size,
    users: users.size,
    groups: groups.size,
    queues: jobs.queues.size,
    jobs: sets.reduce((sum, { indices }) => sum + indices.length, 0),
    auditRecords: audit.entries.size,
  };
}
