// On n[1-5] the tree is n1 -> n2 -> n3, and n1 -> n4 -> n5.
import { randomBytes } from "node:crypto";
import { once } from "node:events";
import * as fs from "node:fs";
import { connect, createServer } from "node:net";
import { afterAll, beforeAll, expect, onTestFinished, test } from "vitest";
import { Relay } from "../agent/relay/relay.ts";
import { connectBus } from "../proto/connect.ts";
import { requireProfile } from "../proto/home.ts";
import { Link } from "../proto/link.ts";
import { wire } from "../proto/messages.ts";
import { FrameWriter } from "../proto/relay-frame.ts";
import { subjects } from "../proto/subjects.ts";
import { halfWay } from "./cases/copy.ts";
import { type Cluster, runCtl, startCluster, tempFolder, until } from "./support/cluster.ts";
import { type Site, siteOf } from "./support/site.ts";

const MB = 2 ** 20;
let cluster: Cluster;
let site: Site;

beforeAll(async () => {
  cluster = await startCluster("n[1-5]");
  site = siteOf({ transport: "bus", home: cluster.home, flags: [] });
});
afterAll(() => cluster?.stop());

const written = (name) => Number(/wchar: (\d+)/.exec(fs.readFileSync(`/proc/${cluster.pid(name)}/io`, "utf8"))[1]);
const sockets = (name) => {
  const fds = `/proc/${cluster.pid(name)}/fd`;
  return fs.readdirSync(fds).filter((fd) => fs.statSync(`${fds}/${fd}`, { throwIfNoEntry: false })?.isSocket()).length;
};

/** Returns how many copies the broker sent. */
async function pushRandom() {
  const [source, dest, data] = [`${tempFolder()}/data`, tempFolder(), randomBytes(12 * MB + 1)];
  fs.writeFileSync(source, data);
  const before = written("broker1");
  const { code, stdout } = await site.ctl(["push", "n[1-5]", source, "--dest", dest]);
  expect([code, stdout]).toEqual([0, "n[1-5] (5): 1 file copied (12.0M), 0 unchanged\n"]);
  expect(fs.readFileSync(`${dest}/data`).equals(data)).toBe(true);
  return (written("broker1") - before) / data.length;
}

test("nodes pass a large push on, and keep no connection afterwards", async () => {
  await site.ctl(["run", "n[1-5]", "--", "true"]);
  const idle = ["n1", "n2", "n3"].map(sockets);
  // On a busy machine, a node may be late and take the first part from the broker.
  await until(async () => (await pushRandom()) < 1.5);
  await until(() => ["n1", "n2", "n3"].every((node, index) => sockets(node) <= idle[index]));
});

test("a frozen node in the middle of the tree fails alone", async () => {
  const { dest, outcome } = await halfWay(site, "n[1-5]", 64 * MB, ["--stall-timeout", "4"]);
  await cluster.kill("n2", "SIGSTOP");
  const { code, stdout, stderr } = await outcome.finally(() => cluster.kill("n2", "SIGCONT"));
  expect([code, stdout]).toEqual([255, "n[1,3-5] (4): 1 file copied (64.0M), 0 unchanged\n"]);
  expect(stderr).toMatch(/^ctl: n2: lost/);
  expect(fs.statSync(`${dest}/big`).size).toBe(64 * MB);
});

test("the root's agent is killed: the others finish", async () => {
  const { outcome } = await halfWay(site, "n[1-5]", 64 * MB, ["--stall-timeout", "4"]);
  await cluster.kill("n1");
  const { code, stdout, stderr } = await outcome;
  expect([code, stdout]).toEqual([255, "n[2-5] (4): 1 file copied (64.0M), 0 unchanged\n"]);
  expect(stderr).toMatch(/^ctl: n1: lost/);
});

test("an agent with --no-relay takes its copy from the broker", async () => {
  await runCtl(["dev", "start", "n1"], { home: cluster.home, env: { CTL_AGENT_NO_RELAY: "1" } });
  const before = written("n1");
  expect(await pushRandom()).toBeGreaterThan(2);
  // Its own pipe, and what its children wrote.
  expect(written("n1") - before).toBeLessThan(2.5 * 12 * MB);
});

/** One node's end of a relay, on the real broker, whose client and neighbours the test plays. */
async function loneRelay() {
  const bus = await connectBus(requireProfile(cluster.nodeHome("n5"), "node"));
  const writer = new FrameWriter(MB);
  const [packets, acks, delivered] = [[], [], []];
  const relay = new Relay(writer.terms, {
    link: new Link(bus),
    subject: subjects.frames("nobody", "run"),
    direct: true,
    send: (packet) => packets.push(packet),
    answer: (ack) => acks.push(ack),
    deliver: ({ data }) => delivered.push(String(data)),
  });
  onTestFinished(() => {
    relay.close();
    return bus.close();
  });
  await until(() => packets.length > 0);
  const frame = (seq, text, by = writer) => by.write(new wire.Chunk({ seq, data: Buffer.from(text) }));
  return { relay, writer, frame, acks, delivered, post: packets[0].relayPost };
}

const withTheKey = ({ writer, frame }) => {
  const other = new FrameWriter(MB);
  other.terms.key = writer.terms.key;
  return frame(2, "forged", other);
};

test.each([
  ["a frame that ctl did not sign", withTheKey],
  ["a frame that is too long", () => Buffer.from("7fffffff", "hex")],
  ["nothing", () => Buffer.alloc(0)],
])("an upstream that sends %s is left for the broker", async (_, fault) => {
  const lone = await loneRelay();
  const { relay, frame, acks, delivered } = lone;
  const bytes = Buffer.concat([Buffer.alloc(4), frame(1, "true"), fault(lone)]);
  const server = createServer((socket) => socket.resume().write(bytes)).listen(0, "127.0.0.1");
  onTestFinished(() => void server.close());
  await once(server, "listening");
  const upstream = new wire.RelayPost({ address: "127.0.0.1", port: server.address().port, ticket: randomBytes(16) });
  relay.receive(new wire.ToAgent({ relayPlace: { upstream } }));
  await until(() => delivered.length > 0);
  relay.expect(2);
  await until(() => acks.some(({ resend }) => resend));
  relay.receive(new wire.ToAgent({ frame: frame(2, "again") }));
  expect(delivered).toEqual(["true", "again"]);
});

test("a node serves only those with the ticket, and then closes its port", async () => {
  const { relay, frame, post } = await loneRelay();
  relay.receive(new wire.ToAgent({ relayPlace: { downstream: 1 } }));
  const call = (ticket) => {
    const socket = connect(post.port, post.address);
    const got = [];
    socket.on("data", (data) => got.push(data)).write(ticket);
    return { socket, got: () => Buffer.concat(got) };
  };
  const stranger = call(randomBytes(16));
  await once(stranger.socket, "close");
  const neighbour = call(post.ticket);
  await once(neighbour.socket, "data");
  await expect(once(call(post.ticket).socket, "connect")).rejects.toThrow(/ECONNREFUSED/);
  const sent = frame(1, "data");
  relay.receive(new wire.ToAgent({ frame: sent }));
  relay.close();
  await once(neighbour.socket, "close");
  expect([stranger.got(), neighbour.got()]).toEqual([Buffer.alloc(0), Buffer.concat([Buffer.alloc(4), sent])]);
});
