// The head node's disk is a real ext4 whose power is cut, and its files are damaged as power cuts leave them.
import { readdirSync, readFileSync, rmSync, statSync, truncateSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { jetstreamManager } from "@nats-io/jetstream";
import { describe, expect, onTestFinished, test } from "vitest";
import { LogStream } from "../controller/log-stream.ts";
import { mendBlocks } from "../deploy/broker-blocks.ts";
import { findNatsServer } from "../deploy/nats-server.ts";
import { readControllerHome } from "../proto/authority.ts";
import { connectBus } from "../proto/connect.ts";
import { readProfile } from "../proto/home.ts";
import { initHome, startBroker } from "./support/broker.ts";
import { jsonLines, runCtl, startCluster, tempFolder, until } from "./support/cluster.ts";
import { daemons } from "./support/daemons.ts";
import { cannotMount, Disk } from "./support/disk.ts";
import { isAlive } from "./support/processes.ts";

const groupsIn = async (home: string) =>
  jsonLines((await runCtl(["group", "ls", "--json"], { home })).stdout).map(({ name }) => name);

function newestBlock(home: string): string {
  const store = join(home, "broker/store");
  const blocks = readdirSync(store, { recursive: true }).filter((name) => /CTL_LOG\/msgs\/\d+\.blk$/.test(name));
  return join(store, blocks.sort((a, b) => a.localeCompare(b, "en", { numeric: true })).at(-1));
}

function zeroTail(file: string, bytes: number): void {
  const { size } = statSync(file);
  truncateSync(file, Math.max(size - bytes, 0));
  truncateSync(file, size);
}

describe.concurrent("a head node", () => {
  test.skipIf(cannotMount)("keeps its state when the power fails just after a trim (needs root)", async (context) => {
    const home = await initHome();
    const disk = new Disk(join(home, "broker/store"), 64, join(tempFolder(), "disk"));
    const { start, stopAll } = daemons();
    let broker = await startBroker(home);
    context.onTestFinished(async () => {
      await stopAll();
      await broker.stop();
      disk.remove();
    });
    await start(["controller", "--snapshot-every", "4"], home).says("leading");
    const names = ["a", "b", "c", "d"];
    for (const name of names) expect((await runCtl(["group", "set", name, "n1"], { home })).code).toBe(0);
    const bus = await connectBus((await readControllerHome(home)).profile);
    const { streams } = await jetstreamManager(bus, { checkAPI: false });
    await until(async () => (await streams.info("CTL_LOG")).state.first_seq > 1).finally(() => bus.close());

    const homes = join(disk.folder, "homes");
    await runCtl(["node", "add", "n1", "--out", homes], { home });
    await runCtl(["user", "add", "ann", "--allow", "*", "--as", "root", "--out", join(homes, "ann")], { home });
    await stopAll();
    for (const pid of [broker.child.pid, broker.serverPid]) process.kill(pid, "SIGSTOP");
    disk.cutPower();
    for (const pid of [broker.serverPid, broker.child.pid]) process.kill(pid, "SIGKILL");
    await broker.outcome;
    await until(() => !isAlive(broker.serverPid));
    disk.powerOn();
    broker = await startBroker(home);
    await start(["controller"], home).says("leading");
    expect(await groupsIn(home)).toEqual(names);
    expect(["n1", "ann"].map((name) => readProfile(join(homes, name)).credential.name)).toEqual(["n1", "ann"]);
  });

  test("loses only its last writes to a zeroed tail, and starts by itself", async (context) => {
    const cluster = await startCluster("n1");
    context.onTestFinished(() => cluster.stop());
    await cluster.ctl(["group", "set", "early", "n1"]);
    for (const [bytes, signal] of [
      [8, "SIGKILL"],
      [700, "SIGTERM"],
    ]) {
      await cluster.ctl(["group", "set", "last", Array.from({ length: 300 }, (_, at) => `x${at}y${at}`).join()]);
      for (const name of ["controller1", "broker1"]) await cluster.kill(name, signal);
      zeroTail(newestBlock(cluster.home), bytes);
      // The server rewrites these in place.
      const accounts = join(cluster.home, "broker/accounts");
      for (const name of readdirSync(accounts)) writeFileSync(join(accounts, name), "");
      for (const name of ["broker1", "controller1"]) await cluster.start(name);
      expect(await groupsIn(cluster.home)).toEqual(["early"]);
    }
    await until(async () => (await cluster.ctl(["run", "n1", "--via", "bus", "--", "true"])).code === 0);

    // After a reboot, ids that a power cut may have undone are not given out again.
    const submit = async () => Number((await cluster.ctl(["submit", "--hold", "--", "true"])).stdout);
    expect(await submit()).toBe(1);
    await cluster.kill("controller1");
    const mark = join(cluster.home, "controller/log-mark");
    writeFileSync(mark, JSON.stringify({ ...JSON.parse(readFileSync(mark, "utf8")), boot: "earlier" }));
    await cluster.start("controller1");
    expect(await submit()).toBe(findNatsServer(() => {}).minor === 9 ? 1002 : 2);
  });

  test("notices that its store is deleted under it, in time to get it back", async (context) => {
    const home = await initHome();
    const { start, stopAll } = daemons();
    const broker = await startBroker(home);
    context.onTestFinished(() => stopAll().then(broker.stop));
    const controller = start(["controller"], home);
    await controller.says('"leading"');
    await runCtl(["group", "set", "kept", "n1"], { home });
    rmSync(join(home, "broker/store"), { recursive: true });
    await controller.says("the state is stored again");
    await stopAll();
    await start(["controller"], home).says('"leading"');
    expect(await groupsIn(home)).toEqual(["kept"]);
  });

  test("whose store is deleted gets it back from the controller, and without one is a named fault", async (context) => {
    const cluster = await startCluster("n1", { groups: { kept: "n1" } });
    const { start, stopAll } = daemons();
    context.onTestFinished(() => stopAll().then(cluster.stop));
    const erase = async () => {
      await cluster.kill("broker1");
      rmSync(join(cluster.home, "broker/store"), { recursive: true });
      await cluster.start("broker1");
    };
    await erase();
    await until(() => cluster.log("controller1").includes("the state is stored again"));
    await cluster.kill("controller1");
    await cluster.start("controller1");
    expect(await groupsIn(cluster.home)).toEqual(["kept"]);

    await cluster.kill("controller1");
    await erase();
    // As in a cluster whose controller has never written one.
    rmSync(join(cluster.home, "controller/log-mark"));
    await cluster.start("controller1");
    const doctor = await cluster.ctl(["doctor", "--json"]);
    expect([doctor.code, jsonLines(doctor.stdout).filter(({ level }) => level === "fault")]).toMatchObject([
      1,
      [{ check: "state", message: expect.stringContaining("is gone"), fix: expect.stringContaining("ctl restore") }],
    ]);
    expect((await cluster.ctl(["node", "ls"])).stderr).toMatch(/the stored state is gone.*ctl restore/);
    const { metricsUrl } = jsonLines((await cluster.ctl(["dev", "status", "--json"])).stdout)[1];
    expect(await (await fetch(metricsUrl)).text()).toContain('ctl_controller_state_fault{kind="missing"} 1');

    await start(["controller", "--start-empty"], cluster.home).says('"leading"');
    await until(async () => (await cluster.ctl(["doctor"])).code === 0);
    expect(await groupsIn(cluster.home)).toEqual([]);
  });
});

test("a sound message of any length is never taken for a torn one", async () => {
  const home = await initHome();
  const broker = await startBroker(home);
  const bus = await connectBus((await readControllerHome(home)).profile);
  onTestFinished(() => bus.close().then(broker.stop));
  const stream = await LogStream.open(bus);
  await stream.extent();
  const lines = [];
  for (let length = 0; length < 70; length++) {
    await stream.append(Buffer.alloc(length, 200 - length), length, new AbortController().signal);
    mendBlocks(join(home, "broker/store"), (line) => lines.push(line));
  }
  expect(lines).toEqual([]);
  const block = readFileSync(newestBlock(home));
  block[block.length - 20] ^= 1;
  writeFileSync(newestBlock(home), block);
  mendBlocks(join(home, "broker/store"), (line) => lines.push(line));
  expect(lines).toEqual([expect.stringContaining("half written")]);
});
