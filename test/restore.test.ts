// Whom a cluster admits after its state has gone back in time.
import { cpSync, existsSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { afterAll, afterEach, beforeAll, expect, test } from "vitest";
import { freePorts } from "../deploy/dev/port.ts";
import { readToken } from "../deploy/fleet/token-file.ts";
import { connectBus } from "../proto/connect.ts";
import { readCredential } from "../proto/credential.ts";
import { DeniedError } from "../proto/errors.ts";
import { readCluster } from "../proto/home.ts";
import { jsonLines, runCtl, tempFolder, until } from "./support/cluster.ts";
import { daemons } from "./support/daemons.ts";

const folder = tempFolder();
const at = (...names: string[]) => join(folder, ...names);
const { start, stopAll } = daemons();
const local = ["--listen", "127.0.0.1"];

async function ok(home: string, ...args: string[]) {
  const outcome = await runCtl(args, { home: at(home) });
  expect(outcome.code, outcome.stderr).toBe(0);
  return outcome;
}

const addUser = (home: string, name: string, out: string, ...flags: string[]) =>
  ok(home, "user", "add", name, "--allow", "*", "--as", "*", "--out", at(out), ...flags);

/** Those of the folders and token files whose credential the cluster's first broker accepts. */
async function admitted(home: string, ...names: string[]) {
  const { servers, ca } = readCluster(at(home));
  const tries = names.map(async (name) => {
    const credential = name.endsWith("token")
      ? readToken(at(name), "w").credential
      : readCredential(at(name, "credential"));
    return connectBus({ servers: servers.slice(0, 1), ca, credential }).then(
      (bus) => bus.close().then(() => [name]),
      (error) => (error instanceof DeniedError ? [] : Promise.reject(error)),
    );
  });
  return (await Promise.all(tries)).flat();
}

async function serve(home: string) {
  await start(["broker"], at(home)).says("Server is ready");
  await start(["controller"], at(home)).says("leading");
}

const LATER = ["late", "nodes/n3", "late-token"];
const REVOKED = ["old", "eve", "nodes/n2", "token"];
const EVERYONE = ["alice", "nodes/n1", ...REVOKED, ...LATER];
let ports: string[];

beforeAll(async () => {
  ports = (await freePorts(6)).map(String);
  await ok("old", "init", "--host", "127.0.0.1", ...local, "--port", ports[0], "--gateway-port", ports[1]);
  await serve("old");
  const gateway = (name: string) =>
    ok(
      "old",
      "gateway",
      "add",
      name,
      "--nodes",
      `${name}1`,
      "--host",
      "127.0.0.1",
      ...local,
      "--port",
      ports[2],
      "--out",
      at(name),
    );
  await Promise.all([
    ...["alice", "eve"].map((name) => addUser("old", name, name)),
    ok("old", "node", "add", "n[1-2]", "--out", at("nodes")),
    ok("old", "token", "create", "w", "--out", at("token")),
    ...["kept", "gone"].map(gateway),
  ]);
  await ok("old", "backup", at("backup"));
  cpSync(at("old/broker/store"), at("store"), { recursive: true });
  await Promise.all([
    addUser("old", "late", "late", "--admin"),
    ok("old", "node", "add", "n3,kept1", "--out", at("nodes")),
    ok("old", "token", "create", "w", "--out", at("late-token")),
  ]);
  await Promise.all([
    ...["eve", "admin"].map((name) => ok("late", "user", "revoke", name)),
    ok("late", "node", "revoke", "n2"),
    ok("late", "token", "revoke", readToken(at("token"), "w").credential.name),
    ok("late", "gateway", "revoke", "gone"),
  ]);
}, 60_000);
afterEach(stopAll);
afterAll(stopAll);

test("an old broker that still answers tells of later revocations", async () => {
  const [{ survivors, revoked }] = jsonLines((await ok("asked", "restore", at("backup"), "--json")).stdout);
  expect(survivors).toEqual([`127.0.0.1:${ports[0]}`]);
  expect(revoked.map((text) => text.replace(/^token .*/, "token")).sort()).toEqual([
    "gateway gone",
    "node n2",
    "token",
    "user admin",
    "user eve",
  ]);
});

test("with no survivor, restore says that revocations are lost, and later keys stay out under their old names", async () => {
  expect((await ok("bare", "restore", at("backup"))).stderr).toContain("REVOCATIONS MADE AFTER THE BACKUP ARE LOST");
  await serve("bare");
  await Promise.all([addUser("bare", "late", "late2"), ok("bare", "node", "add", "n3", "--out", at("nodes2"))]);
  const again = ["late2", "nodes2/n3"];
  expect(await admitted("bare", ...EVERYONE, ...again)).toEqual(["alice", "nodes/n1", ...REVOKED, ...again]);
});

test("a folder that is no survivor is refused", async () => {
  const { code, stderr } = await runCtl(["restore", at("backup"), "--survivor", at("alice")], { home: at("never") });
  expect([code, existsSync(at("never"))]).toEqual([2, false]);
  expect(stderr).toContain("one of this cluster's brokers or gateways");
});

test("a survivor's revocations hold, on three brokers whose routes can be renewed, with their gateway", async () => {
  const hosts = ["127.0.0.1", "127.0.0.2", "127.0.0.3"];
  const place = ["--brokers", hosts.join(), "--controllers", hosts[1], "--port", ports[3], "--route-port", ports[4]];
  const { stderr } = await ok("three", "restore", at("backup"), ...place, "--survivor", at("old"));
  expect(stderr).toContain("That left no admin");
  const homes = hosts.map((host) => `three/hosts/${host}`);
  const brokers = homes.map((home, index) => {
    // The three share this machine, so each binds its own address.
    const config = at(home, "broker/nats.conf");
    writeFileSync(config, readFileSync(config, "utf8").replaceAll("0.0.0.0", hosts[index]));
    return start(["broker"], at(home));
  });
  await brokers[0].says("Server is ready");
  expect(await admitted("three", "three", ...EVERYONE)).toEqual(["three", "alice", "nodes/n1"]);
  const [controller, gone] = [start(["controller"], at(homes[1])), start(["broker"], at("gone"))];
  await Promise.all([controller.says("leading"), gone.says("Authorization Violation")]);
  await gone.stop();
  await ok("three", "node", "add", "kept1", "--out", at("nodes3"));
  await start(["broker"], at("kept")).says("Leafnode connection created");
  await until(async () => (await admitted("kept", "nodes3/kept1")).length > 0);
  await start(["agent"], at("nodes3/kept1")).says('"up"');

  const closed = () =>
    brokers.map(({ log }) => log.match(/(Router|Leafnode) connection closed: (?!Dup|Auth)/g)?.length);
  const [before, files] = [closed(), ["route-ca.pem", "route-key.pem"].map((name) => at(homes[0], "broker", name))];
  const old = files.map((file) => readFileSync(file, "utf8"));
  await ok(homes[0], "renew", "broker", "--root-keys", at("three/root-keys"), "--days", "10");
  for (const file of files) expect(old).not.toContain(readFileSync(file, "utf8"));
  expect((await runCtl(["doctor"], { home: at(homes[0]) })).stdout).toContain("certificate for routes expires on");
  await ok("three", "run", "kept1", "--", "true");
  expect(closed()).toEqual(before);
  // The third was not renewed, and must join the first again for two to be up.
  await Promise.all(brokers.slice(1).map(({ stop }) => stop()));
  start(["broker"], at(homes[2]));
  await until(async () => (await runCtl(["group", "set", "g", "n1"], { home: at("three") })).code === 0, 60_000);
}, 120_000);

test("a controller whose log went back takes the revocations from its broker", async () => {
  rmSync(at("old/broker/store"), { recursive: true });
  cpSync(at("store"), at("old/broker/store"), { recursive: true });
  await serve("old");
  await until(async () => (await admitted("old", "late")).length === 0);
  expect(await admitted("old", ...EVERYONE)).toEqual(["alice", "nodes/n1"]);
  expect((await ok("alice", "node", "ls")).stdout).not.toContain("n2");
});
