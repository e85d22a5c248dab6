import { spawn } from "node:child_process";
import { once } from "node:events";
import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { connect } from "@nats-io/transport-node";
import { expect, onTestFinished, test } from "vitest";
import { countSent, exposeRoutes, isMute } from "../deploy/broker-voice.ts";
import { freePorts } from "../deploy/dev/port.ts";
import { findNatsServer } from "../deploy/nats-server.ts";
import { tempFolder, until } from "./support/cluster.ts";

async function startBroker(port, routePort, peerPort) {
  const cwd = tempFolder();
  const routes = `cluster { name: ctl, listen: "127.0.0.1:${routePort}", routes: ["nats://127.0.0.1:${peerPort}"] }`;
  writeFileSync(join(cwd, "nats.conf"), `listen: "127.0.0.1:${port}"\n${routes}\n`);
  const url = await exposeRoutes(cwd);
  const server = spawn(findNatsServer(console.error).path, ["--config", "watched"], { cwd, stdio: "ignore" });
  const bus = await until(() => connect({ servers: `127.0.0.1:${port}` }).catch(() => undefined));
  onTestFinished(async () => {
    await bus.close();
    server.kill("SIGKILL");
    await once(server, "exit");
  });
  return { url, bus };
}

test("a broker is mute only while a peer listens for replication and it sends none", { timeout: 120_000 }, async () => {
  const [a, b, routeA, routeB] = await freePorts(4);
  const own = await startBroker(a, routeA, routeB);
  const peer = await startBroker(b, routeB, routeA);
  expect(await countSent(own.url)).toBeUndefined();
  expect((await fetch(new URL("/routez", own.url))).status).toBe(404);

  peer.bus.subscribe("$NRG.V._meta_");
  await until(async () => (await countSent(own.url)) === 0);
  expect(await isMute(own.url, () => true)).toBe(false);
  expect(await isMute(own.url, () => false)).toBe(true);

  own.bus.publish("$NRG.V._meta_");
  expect(await isMute(own.url, () => false)).toBe(false);
});
