import { once } from "node:events";
import { readFileSync, writeFileSync } from "node:fs";
import { createConnection, createServer, type Socket } from "node:net";
import { join } from "node:path";
import type { NatsConnection } from "@nats-io/nats-core";
import { afterAll, beforeAll, expect, onTestFinished, test, vi } from "vitest";
import { Revocations } from "../controller/revocations.ts";
import { State } from "../controller/state.ts";
import { freePorts } from "../deploy/dev/port.ts";
import { type ControllerHome, readControllerHome } from "../proto/authority.ts";
import { connectBus } from "../proto/connect.ts";
import { newKeyPair } from "../proto/credential.ts";
import { DeniedError, UnavailableError } from "../proto/errors.ts";
import { type Profile, requireProfile, writeHome } from "../proto/home.ts";
import { Link } from "../proto/link.ts";
import { subjects } from "../proto/subjects.ts";
import { initHome, startBroker } from "./support/broker.ts";
import { tempFolder, until } from "./support/cluster.ts";

let home: string;
let controller: ControllerHome;
let stranger: Profile;
let broker: Awaited<ReturnType<typeof startBroker>>;

beforeAll(async () => {
  home = await initHome();
  controller = await readControllerHome(home);
  stranger = requireProfile(await initHome(), "user");
  broker = await startBroker(home);
});
afterAll(() => broker.stop());

async function newNode(name: string): Promise<Profile> {
  const { key, seed } = await newKeyPair();
  const folder = tempFolder();
  writeHome(folder, controller.profile, await controller.authority.mint("node", name, key), seed);
  return requireProfile(folder, "node");
}

async function open(...args: Parameters<typeof connectBus>): Promise<NatsConnection> {
  const bus = await connectBus(...args);
  onTestFinished(() => bus.close());
  return bus;
}

async function expectFailure(attempt: Promise<unknown>, kind: typeof DeniedError, message: string) {
  await expect(attempt).rejects.toThrow(kind);
  await expect(attempt).rejects.toThrow(message);
}

/** A loopback port that is not a broker. */
async function otherService(greeting: string) {
  const sockets: Socket[] = [];
  const server = createServer((socket) => {
    sockets.push(socket.on("error", () => {}).resume());
    socket.write(greeting);
  });
  await once(server.listen(0, "127.0.0.1"), "listening");
  onTestFinished(() => {
    for (const socket of sockets) socket.destroy();
    server.close();
  });
  return { sockets, profile: { ...stranger, servers: [`127.0.0.1:${server.address().port}`] } };
}

async function nextStatus(bus: NatsConnection, type: string): Promise<void> {
  for await (const status of bus.status()) if (status.type === type) return;
  throw new Error(`the connection closed before "${type}"`);
}

test.each(["n1", "Web1.dc2", "::1", "n".repeat(253)])("a minted node gets its own replies: %#", async (name) => {
  const leader = await open(controller.profile);
  leader.subscribe("ctl.ask.>", { callback: (_, message) => void message.respond(message.reply) });
  await leader.flush();
  const profile = await newNode(name);
  expect(profile.credential).toMatchObject({ role: "node", name });
  const bus = await open(profile);
  const ask = async () =>
    (await bus.request(subjects.request("node", name, "hello"), "", { timeout: 30_000 })).string();
  const inboxes = await Promise.all(Array.from({ length: 50 }, ask));
  expect(new Set(inboxes).size).toBe(50);
  for (const inbox of inboxes) expect(inbox.startsWith(`${subjects.inbox("node", name)}.`)).toBe(true);
});

test("a name that is a wildcard is never minted", async () => {
  await expect(controller.authority.mint("node", "*", (await newKeyPair()).key)).rejects.toThrow(
    "not a valid node name",
  );
});

test("no broker, a wrong CA and a wrong credential each have their own message", async () => {
  const admin = requireProfile(home, "user");
  await expectFailure(connectBus(stranger), UnavailableError, "no broker listens at");
  await expectFailure(connectBus({ ...admin, ca: stranger.ca }), UnavailableError, "ca.pem does not vouch");
  const foreign = { ...admin, credential: stranger.credential };
  await expectFailure(connectBus(foreign), DeniedError, "refused the credential of the user admin");
  await expectFailure(connectBus(foreign, { waitForBroker() {} }), DeniedError, "refused the credential");
});

test("a silent port times out, and its socket is closed", async () => {
  const { profile, sockets } = await otherService("");
  await expectFailure(connectBus(profile, { timeoutMs: 300 }), UnavailableError, "did not answer within 0.3 s");
  await until(() => sockets.length === 1 && sockets[0].destroyed, 10_000);
});

test.each([
  "SSH-2.0-other\r\n",
  'INFO {"proto":1,"version":"2.9.10","nonce":"x"}\r\n',
  // Bytes in clear after the greeting would be taken for the broker's once TLS is up.
  'INFO {"proto":1,"version":"2.9.10","tls_required":true}\r\nMSG a 1 0\r\n\r\n',
])("a service without TLS is sent nothing: %j", async (greeting) => {
  const { profile, sockets } = await otherService(greeting);
  await expectFailure(connectBus(profile), UnavailableError, "is not a ctl broker with TLS");
  await until(() => sockets[0].destroyed);
  expect(sockets[0].bytesRead).toBe(0);
});

test("a second address is tried when the first has no broker", async () => {
  const admin = requireProfile(home, "user");
  const bus = await open({
    ...admin,
    servers: [...stranger.servers, admin.servers[0].replace("127.0.0.1", "localhost")],
  });
  expect(bus.getServer()).toMatch(/^localhost:/);
});

test("a broker that was down at the first connection is still turned to later", async () => {
  const node = await newNode("n1");
  const [host, port] = node.servers[0].split(":");
  const openDoor = async (door: number) => {
    const sockets: Socket[] = [];
    const server = createServer((near) => {
      const far = createConnection(Number(port), host);
      for (const socket of [near, far]) sockets.push(socket.on("error", () => {}));
      near.pipe(far).pipe(near);
    });
    await once(server.listen(door, "127.0.0.1"), "listening");
    const close = () => {
      server.close();
      for (const socket of sockets) socket.destroy();
    };
    onTestFinished(close);
    return close;
  };
  const [early, late] = await freePorts(2);
  const closeEarly = await openDoor(early);
  // Each tries the addresses in an order of its own.
  const servers = [early, late].map((door) => `127.0.0.1:${door}`);
  const buses = await Promise.all(Array.from({ length: 16 }, () => open({ ...node, servers })));
  await openDoor(late);
  closeEarly();
  await until(() => buses.every((bus) => bus.getServer() === servers[1]), 20_000);
  await Promise.all(buses.map((bus) => bus.flush()));
});

test("a revoked node is cut off, and stays so after a restart, which the others ride out", async () => {
  const [revoked, kept] = [await newNode("revoked"), await newNode("kept")];
  const [revokedBus, keptBus] = [await open(revoked), await open(kept)];
  const jwt = await controller.authority.accountJwt([revoked.credential.key]);
  const reply = await (await open(controller.system)).request(subjects.claimsUpdate, jwt, { timeout: 30_000 });
  expect(reply.json()).toMatchObject({ data: { code: 200 } });
  expect(await revokedBus.closed()).toBeInstanceOf(DeniedError);

  const reconnected = nextStatus(keptBus, "reconnect");
  await broker.stop();
  const reasons: string[] = [];
  const waiting = open(kept, { waitForBroker: (reason) => reasons.push(reason) });
  await until(() => reasons.length > 0);
  broker = await startBroker(home);
  await Promise.all([reconnected, waiting]);
  expect(reasons[0]).toContain("no broker listens");
  await expectFailure(connectBus(revoked), DeniedError, "it is revoked");
});

test("a broker that is slow to take an account's JWT is sent the same one again", async () => {
  const [bus, system] = [await open(controller.profile), await open(controller.system)];
  const journal = { settled: async () => {} };
  const revocations = new Revocations({ bus, system }, controller.authority, new State(), journal, { record() {} });
  await revocations.enforce();
  const requests = vi.spyOn(system, "request");
  process.kill(broker.serverPid, "SIGSTOP");
  onTestFinished(() => void process.kill(broker.serverPid, "SIGCONT"));
  revocations.doubt();
  await expect(revocations.enforce()).rejects.toThrow("the broker has not taken it yet (timeout)");
  process.kill(broker.serverPid, "SIGCONT");
  await revocations.enforce();
  const sent = requests.mock.calls.map(([, jwt]) => jwt);
  expect(sent).toEqual([expect.any(String), sent[0]]);
});

test("the handshake uses the curve that a client offers first", async () => {
  const bus = await open(controller.profile);
  expect(bus.protocol.transport.socket.getEphemeralKeyInfo().name).toBe("X25519");
});

test("daemons outlast a broker whose authentication times out", async () => {
  const node = await newNode("n1");
  // Longer than the test may take: an attempt on which the broker hangs up must end at once.
  const bus = await open(node, { timeoutMs: 600_000 });
  const changes: boolean[] = [];
  new Link(bus, (connected) => changes.push(connected));
  const config = join(home, "broker/nats.conf");
  const original = readFileSync(config, "utf8");
  const restartWith = async (text: string) => {
    await broker.stop();
    writeFileSync(config, text);
    broker = await startBroker(home);
  };
  await restartWith(original.replace("timeout: 30", "timeout: 0.000001"));
  const waiting = open(node, { waitForBroker() {} });
  let timeouts = 0;
  for await (const status of bus.status()) {
    if (status.type === "error" && /authentication timeout/i.test(status.error.message) && ++timeouts === 3) break;
    // A quick handshake can beat even this timeout.
    if (status.type === "reconnect") await bus.reconnect();
  }
  expect(timeouts).toBe(3);
  await restartWith(original);
  for (const daemon of [bus, await waiting])
    await until(() =>
      daemon.flush().then(
        () => true,
        () => false,
      ),
    );
  // Failed attempts are no news.
  await until(() => changes.at(-1) === true);
  expect(changes).toEqual(changes.map((_, index) => index % 2 === 1));
});

test("a frozen broker is noticed, even with bytes that cannot be sent", async () => {
  const bus = await open(await newNode("n1"));
  const disconnected = nextStatus(bus, "disconnect");
  const reconnected = nextStatus(bus, "reconnect");
  process.kill(broker.serverPid, "SIGSTOP");
  onTestFinished(() => void process.kill(broker.serverPid, "SIGCONT"));
  for (let count = 0; count < 32; count++) bus.publish(subjects.toClient("admin", "run", "n1"), Buffer.alloc(2 ** 20));
  await disconnected;
  process.kill(broker.serverPid, "SIGCONT");
  await reconnected;
  await bus.flush();
});
