// The brokers forget what they acknowledged: here, because the broker's store is put back to an earlier copy.
import { cpSync, rmSync } from "node:fs";
import { join } from "node:path";
import { jetstreamManager } from "@nats-io/jetstream";
import { afterAll, beforeAll, expect, onTestFinished, test } from "vitest";
import { LogStream } from "../controller/log-stream.ts";
import { Replay } from "../controller/replay.ts";
import { readControllerHome } from "../proto/authority.ts";
import { connectBus } from "../proto/connect.ts";
import { type Cluster, startCluster, tempFolder, until } from "./support/cluster.ts";
import { leadingController, linesOf } from "./support/replicas.ts";

let cluster: Cluster;
beforeAll(async () => {
  cluster = await startCluster("n1", { controllers: 2 });
});
afterAll(() => cluster?.stop());

test("a leader whose log has lost a placement stores its state again, and the job does not start twice", async () => {
  const work = tempFolder();
  const [store, copy, starts] = [join(cluster.home, "broker/store"), join(work, "store"), join(work, "starts")];
  const succeed = async (...args: string[]) => {
    const outcome = await cluster.ctl(args);
    expect(outcome).toMatchObject({ code: 0 });
    return outcome.stdout.trim();
  };
  await succeed("node", "drain", "n1");
  const id = await succeed("submit", "n1", "--", `echo x >> ${starts}`);
  await cluster.kill("broker1", "SIGTERM");
  cpSync(store, copy, { recursive: true });
  await cluster.start("broker1");
  await succeed("node", "resume", "n1");
  await succeed("job", "wait", id);
  await succeed("group", "set", "late", "n1");

  await cluster.kill("broker1");
  rmSync(store, { recursive: true });
  cpSync(copy, store, { recursive: true });
  await cluster.start("broker1");
  await until(() => /lost acknowledged writes/.test(cluster.log("controller1") + cluster.log("controller2")));

  // First the standby, which had read the lost messages, and then a controller that has only the log.
  for (const _ of ["standby", "restarted"]) {
    const leader = await leadingController(cluster);
    await cluster.kill(leader);
    await succeed("submit", "@late", "--wait", "--", "true");
    await succeed("job", "wait", id);
    await cluster.start(leader);
  }
  expect(linesOf(starts)).toEqual(["x"]);
});

test.each([
  ["start", 0],
  ["middle", 1],
])(
  "a leader mends a log that has lost a message at its %s, so that another can start from it",
  async (place, offset) => {
    await cluster.ctl(["group", "set", place, "n1"]);
    await cluster.ctl(["group", "set", "after", "n1"]);
    const bus = await connectBus((await readControllerHome(cluster.home)).profile);
    onTestFinished(() => bus.close());
    const { streams } = await jetstreamManager(bus, { checkAPI: false });
    const before = (await streams.info("CTL_LOG")).state;
    const replay = new Replay(await LogStream.open(bus));
    await replay.catchUp();
    await streams.deleteMessage("CTL_LOG", replay.base + offset);
    await until(async () => (await streams.info("CTL_LOG")).state.first_seq > before.last_seq);
    for (const name of ["controller1", "controller2"]) await cluster.kill(name);
    for (const name of ["controller1", "controller2"]) await cluster.start(name);
    expect((await cluster.ctl(["group", "ls"])).stdout).toContain(place);
  },
);
