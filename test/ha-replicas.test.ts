// What each of three brokers has of the log, seen by making it the one that serves it.
import { readdirSync, readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { jetstreamManager } from "@nats-io/jetstream";
import type { NatsConnection } from "@nats-io/nats-core";
import { afterAll, beforeAll, expect, test } from "vitest";
import { Journal } from "../controller/journal.ts";
import { LogStream } from "../controller/log-stream.ts";
import { Replay } from "../controller/replay.ts";
import { wire } from "../proto/messages.ts";
import { Trio } from "./chaos/trio.ts";
import { tempFolder } from "./support/folder.ts";
import { until } from "./support/until.ts";

let trio: Trio;
let bus: NatsConnection;
let stream: LogStream;

beforeAll(async () => {
  trio = await Trio.start(tempFolder());
  bus = await trio.connect();
  stream = await LogStream.open(bus);
});
afterAll(async () => {
  await bus?.close();
  await trio?.stop();
});

const retried = <Value>(attempt: () => Promise<Value>) => until(() => attempt().catch(() => undefined));

/** Once all three are current. */
async function roles() {
  const { streams } = await jetstreamManager(bus, { checkAPI: false, timeout: 500 });
  return retried(async () => {
    const { leader, replicas } = (await streams.info("CTL_LOG")).cluster;
    const current = replicas.filter(({ current, offline, lag }) => current && !offline && !lag);
    return current.length === 2 ? { leader, follower: current[0].name } : undefined;
  });
}

async function serveFrom(name: string): Promise<void> {
  await retried(async () => {
    if ((await roles()).leader === name) return true;
    await bus.request("$JS.API.STREAM.LEADER.STEPDOWN.CTL_LOG");
    return false;
  });
}

/** As a new controller: sets a group, takes a snapshot if asked to, sets another, and waits for the trimming. */
async function write(before: string, after: string, { snapshot }: { snapshot: boolean }): Promise<string[]> {
  const from = new Replay(stream);
  const state = await retried(() => from.catchUp());
  const [term, repairs] = [new AbortController(), []];
  const limits = { maxBatchBytes: 1 << 20, snapshotEvery: 1000 };
  const journal = new Journal({ stream, state, from, term, onRepair: (finding) => repairs.push(finding), ...limits });
  journal.record([new wire.LogEvent({ groupSet: new wire.Group({ name: before }) })]);
  if (snapshot) journal.snapshot();
  journal.record([new wire.LogEvent({ groupSet: new wire.Group({ name: after }) })]);
  await retried(() => journal.check().then(async () => (await stream.extent()).first > from.position + 1));
  term.abort();
  return repairs;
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

test("a broker that restarts after a snapshot still has that snapshot", async () => {
  expect(await write("first", "second", { snapshot: true })).toEqual([]);
  const { follower } = await roles();
  await trio.signal(follower, "SIGKILL");
  trio.start(follower);
  expect(await groupsAt(follower)).toEqual(["first", "second"]);
});

test("a controller starts although the serving broker's copy is damaged, and makes that copy whole", async () => {
  await write("fragile", "fourth", { snapshot: true });
  const { follower } = await roles();
  await trio.signal(follower, "SIGINT");
  const folder = trio.blocks(follower);
  for (const file of readdirSync(folder).filter((name) => name.endsWith(".blk"))) {
    const text = readFileSync(join(folder, file), "latin1");
    writeFileSync(join(folder, file), text.replaceAll("fragile", "damaged"), "latin1");
  }
  trio.start(follower);
  await expect(groupsAt(follower)).rejects.toThrow("is missing");

  expect(await write("fifth", "sixth", { snapshot: false })).toEqual(["a broker's copy of the log has a gap"]);
  expect((await groupsAt(follower)).slice(-4)).toEqual(["fragile", "fourth", "fifth", "sixth"]);
});
