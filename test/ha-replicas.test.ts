// What each of three brokers has of the log, seen by making it the one that serves it.
import { readdirSync, readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { jetstream } from "@nats-io/jetstream";
import type { NatsConnection } from "@nats-io/nats-core";
import { afterAll, beforeAll, expect, onTestFinished, test, vi } from "vitest";
import { Journal } from "../controller/journal.ts";
import { LogStream } from "../controller/log-stream.ts";
import { Replay } from "../controller/replay.ts";
import { Replicas } from "../controller/replicas.ts";
import { wire } from "../proto/messages.ts";
import { subjects } from "../proto/subjects.ts";
import { ACCOUNT, BROKERS, Trio } from "./chaos/trio.ts";
import { tempFolder } from "./support/folder.ts";
import { until } from "./support/until.ts";

let trio: Trio;
let bus: NatsConnection;
let system: NatsConnection;
let stream: LogStream;
let replicas: Replicas;

beforeAll(async () => {
  trio = await Trio.start(tempFolder());
  bus = await trio.connect();
  system = await trio.connect("system");
  stream = await LogStream.open(bus);
  replicas = new Replicas(system, ACCOUNT, stream);
});
afterAll(async () => {
  await bus?.close();
  await system?.close();
  await trio?.stop();
});

const retried = <Value>(attempt: () => Promise<Value>) => until(() => attempt().catch(() => undefined));

async function roles() {
  const leader = await trio.leader(bus);
  return { leader, followers: BROKERS.filter((name) => name !== leader) };
}

async function serveFrom(name: string): Promise<void> {
  await retried(async () => {
    if ((await roles()).leader === name) return true;
    await bus.request("$JS.API.STREAM.LEADER.STEPDOWN.CTL_LOG");
    return false;
  });
}

async function startController() {
  const from = new Replay(stream);
  const state = await retried(async () => {
    const state = await from.catchUp();
    await replicas.ensureNoneIsPast(from.position);
    return state;
  });
  const [term, repairs] = [new AbortController(), []];
  const limits = { maxBatchBytes: 1 << 20, snapshotEvery: 1000, onDiskAfterMs: 0 };
  const journal = new Journal({ stream, state, from, term, onRepair: (finding) => repairs.push(finding), ...limits });
  onTestFinished(() => term.abort());
  return {
    state,
    journal,
    repairs,
    async set(...names: string[]) {
      for (const name of names) {
        journal.record([new wire.LogEvent({ groupSet: new wire.Group({ name }) })]);
        await journal.settled();
      }
    },
    /** Ticks until a snapshot has replaced all that this controller started from. */
    trimmed: () =>
      retried(async () => {
        await journal.watch(replicas);
        await journal.check();
        return (await stream.extent()).first > from.position + 1;
      }),
  };
}

/** With no help from another replica. */
async function groupsAt(name: string): Promise<string[] | undefined> {
  await serveFrom(name);
  const alone = {
    extent: () => retried(() => stream.extent()),
    read: (seq) => stream.read(seq),
    reportGap: () => false,
  };
  return [...(await new Replay(alone).catchUp()).groups.keys()];
}

async function snapshotBetween(before: string, after: string): Promise<void> {
  const { set, journal, trimmed } = await startController();
  await set(before);
  journal.snapshot();
  await trimmed();
  await set(after);
}

test("a deposed broker whose copy has stalled is not started from, and is brought up to date", async () => {
  await snapshotBetween("early", "on");
  const { leader: deposed, followers } = await roles();
  // It takes two appends that no other broker learns of. On 2.9.10 it keeps them in place of its successor's first
  // entries, and then stores nothing more.
  const direct = await trio.connect("controller", deposed);
  for (const name of followers) await trio.signal(name, "SIGKILL");
  const refused = () => jetstream(direct).publish(subjects.log, "", { expect: { lastSequence: 1 }, timeout: 300 });
  for (const _ of ["once", "again"]) await expect(refused()).rejects.toThrow();
  await direct.close();
  await trio.signal(deposed, "SIGKILL");
  for (const name of followers) trio.start(name);
  const names = ["a", "b", "c", "d"];
  await (await startController()).set(...names);
  trio.start(deposed);
  await serveFrom(deposed);

  const { state, set, trimmed } = await startController();
  expect([...state.groups.keys()].slice(-4)).toEqual(names);
  await set("e");
  await trimmed();
  const { last } = await stream.extent();
  await retried(async () => (await replicas.ends()).get(deposed) === last);
  expect((await groupsAt(deposed)).slice(-5)).toEqual([...names, "e"]);
});

test("a broker that restarts after a snapshot still has that snapshot", async () => {
  await snapshotBetween("first", "second");
  const [follower] = (await roles()).followers;
  await trio.signal(follower, "SIGKILL");
  trio.start(follower);
  expect((await groupsAt(follower)).slice(-2)).toEqual(["first", "second"]);
});

test("a controller starts although the serving broker's copy is damaged, and makes that copy whole", async () => {
  await snapshotBetween("fragile", "sound");
  const [follower] = (await roles()).followers;
  await trio.signal(follower, "SIGINT");
  const folder = trio.blocks(follower);
  for (const file of readdirSync(folder).filter((name) => name.endsWith(".blk"))) {
    const text = readFileSync(join(folder, file), "latin1");
    writeFileSync(join(folder, file), text.replaceAll("fragile", "damaged"), "latin1");
  }
  trio.start(follower);
  await expect(groupsAt(follower)).rejects.toThrow("is missing");

  const { set, trimmed, repairs } = await startController();
  await set("later");
  await trimmed();
  expect(repairs).toEqual(["a broker's copy of the log has a gap"]);
  expect((await groupsAt(follower)).slice(-3)).toEqual(["fragile", "sound", "later"]);
});

test("a write that waits for its quorum does not depose its own writer", async () => {
  const { set, state, repairs } = await startController();
  await set("before");
  const { followers } = await roles();
  for (const name of followers) await trio.signal(name, "SIGSTOP");
  // From 2.12, the broker refuses a second attempt because of the first.
  const attempts = vi.spyOn(stream, "tryAppend");
  const written = set("during");
  await Promise.race([written, until(() => attempts.mock.calls.length > 2)]).finally(async () => {
    for (const name of followers) await trio.signal(name, "SIGCONT");
  });
  await written;
  expect([[...state.groups.keys()].slice(-2), repairs]).toEqual([["before", "during"], []]);
});
