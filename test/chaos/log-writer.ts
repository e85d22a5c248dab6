// A controller reduced to its log: it replays, claims, and counts upwards in a ring of groups.
import { setTimeout as delay } from "node:timers/promises";
import type { NatsConnection } from "@nats-io/nats-core";
import { Journal } from "../../controller/journal.ts";
import { LogStream } from "../../controller/log-stream.ts";
import { Replay } from "../../controller/replay.ts";
import { Replicas } from "../../controller/replicas.ts";
import type { State } from "../../controller/state.ts";
import { messageOf } from "../../proto/errors.ts";
import { wire } from "../../proto/messages.ts";
import { ACCOUNT } from "./trio.ts";

const GROUPS = 500;
const CHECK_EVERY = 25;
const PAUSE_MS = 15;
const RETRY_MS = 250;
// Two of these make snapshots of two parts, and soon make a broker compact its own raft log.
const BALLAST = "n".repeat(300_000);

export interface Load {
  /** In batches. Frequent snapshots try the trimming, and rare ones let a replica's fault last. */
  snapshotEvery: number;
  hasBallast: boolean;
}

/** What all writers of a trial have been told. */
export class Tally {
  next = 1;
  writes = 0;
  /** How often each thing has happened. */
  readonly counts = new Map<string, number>();
  /** The latest acknowledged count, by group. */
  private readonly promised = new Map<string, number>();

  constructor(readonly say: (line: string) => void) {}

  note(what: string, detail = ""): void {
    this.counts.set(what, (this.counts.get(what) ?? 0) + 1);
    this.say(`${what}${detail && `: ${detail}`}`);
  }

  acknowledge(name: string, count: number): void {
    this.promised.set(name, count);
    this.writes++;
  }

  /** Once a claim on `state` has been taken, whatever it lacks is lost. */
  judge(state: State): void {
    const lost = [...this.promised].filter(([name, count]) => Number(state.group(name)?.nodes ?? 0) < count);
    for (const [name] of lost) this.promised.delete(name);
    if (lost.length > 0) this.note("VIOLATION lost", `${lost.length} writes, of ${this.next}: ${lost.slice(0, 3)}`);
  }
}

function groupSet(name: string, nodes: string): wire.LogEvent[] {
  return [new wire.LogEvent({ groupSet: new wire.Group({ name, nodes }) })];
}

interface Parts extends Load {
  stream: LogStream;
  replicas: Replicas;
  tally: Tally;
}

async function lead(
  { stream, replicas, tally, snapshotEvery, hasBallast }: Parts,
  replay: Replay,
  state: State,
): Promise<never> {
  const onRepair = (finding: string): void => tally.note("stored anew", finding);
  const limits = { maxBatchBytes: 1 << 20, snapshotEvery };
  const term = new AbortController();
  const journal = new Journal({ stream, state, from: replay, term, onRepair, ...limits });
  try {
    journal.record([]);
    await journal.settled();
    tally.judge(state);
    if (hasBallast && !state.group("a")) for (const name of ["a", "b"]) journal.record(groupSet(name, BALLAST));
    for (;;) {
      const count = tally.next++;
      const name = `g${count % GROUPS}`;
      journal.record(groupSet(name, `${count}`));
      await journal.settled();
      tally.acknowledge(name, count);
      void journal.watch(replicas);
      await (count % CHECK_EVERY === 0 ? journal.check() : delay(PAUSE_MS));
    }
  } finally {
    term.abort();
  }
}

/** Until the connection is closed, which is this controller's death. */
export async function keepWriting(
  bus: NatsConnection,
  system: NatsConnection,
  tally: Tally,
  load: Load,
): Promise<void> {
  const stream = await LogStream.open(bus);
  const replicas = new Replicas(system, ACCOUNT, stream);
  let replay = new Replay(stream);
  let complaint = "";
  while (!bus.isClosed()) {
    try {
      const state = await replay.catchUp();
      await replicas.ensureNoneIsPast(replay.position);
      const claimed = replay;
      replay = new Replay(stream);
      await lead({ stream, replicas, tally, ...load }, claimed, state);
    } catch (error) {
      if (messageOf(error) !== complaint && !bus.isClosed()) tally.say(`not leading: ${messageOf(error)}`);
      complaint = messageOf(error);
      await delay(RETRY_MS);
    }
  }
}
