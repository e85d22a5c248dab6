import type { ChildProcess } from "node:child_process";
import { once } from "node:events";
import { cpSync, existsSync, readFileSync, statSync } from "node:fs";
import { join } from "node:path";
import { afterAll, beforeAll, expect, test } from "vitest";
import { saveCredential } from "../deploy/fleet/node-home.ts";
import { readToken } from "../deploy/fleet/token-file.ts";
import { verbs } from "../proto/api.ts";
import { readControllerHome } from "../proto/authority.ts";
import { connectBus } from "../proto/connect.ts";
import { newKeyPair } from "../proto/credential.ts";
import { requireProfile } from "../proto/home.ts";
import { ask } from "../proto/request.ts";
import { permissionsOf } from "../proto/subjects.ts";
import { type Cluster, jsonLines, startCluster, tempFolder, until } from "./support/cluster.ts";

let cluster: Cluster;
let token: { id: string; file: string };
const agents: ChildProcess[] = [];

async function newToken(nodes: string, ...flags: string[]) {
  const made = await cluster.ctl(["token", "create", nodes, "--out", join(tempFolder(), "token"), "--json", ...flags]);
  expect(made).toMatchObject({ code: 0 });
  return jsonLines(made.stdout)[0];
}

async function stop(agent: ChildProcess) {
  if (agent.exitCode === null && agent.kill()) await once(agent, "exit");
}

const answers = async (node: string) => (await cluster.ctl(["run", node, "--", "true"])).code === 0;
const tryJoin = (file: string, name: string) =>
  cluster.ctl(["agent", "--join", file, "--name", name], { home: tempFolder() });
const audit = async (id: string) => jsonLines((await cluster.ctl(["audit", "--user", `token:${id}`, "--json"])).stdout);

async function boot(name: string, file = token.file, home = tempFolder()) {
  const agent = cluster.spawn(["agent", "--join", file, "--name", name], { home });
  agents.push(agent);
  let log = "";
  agent.stderr.on("data", (data) => {
    log += data;
  });
  await until(() => log.includes('"up"') || agent.exitCode !== null);
  expect(log).toContain('"up"');
  return { agent, home };
}

beforeAll(async () => {
  cluster = await startCluster("n[1-2]", { env: { CTL_LOST_AFTER: "1s" } });
  token = await newToken("w[1-9],n[1-2]");
});
afterAll(async () => {
  await Promise.all(agents.map(stop));
  await cluster?.stop();
});

test("a node joins with its own key, and keeps it when the token is revoked", async () => {
  const { id, file } = await newToken("a[1-2]");
  expect(statSync(file).mode & 0o777).toBe(0o600);
  const { agent, home } = await boot("a1", file);
  expect((await cluster.ctl(["token", "ls"])).stdout).toMatch(new RegExp(`${id} .* a\\[1-2\\]`));
  expect((await cluster.ctl(["token", "revoke", id])).code).toBe(0);
  await expect(connectBus(readToken(file, "any"))).rejects.toThrow("refused the credential");
  expect(await answers("a1")).toBe(true);
  await stop(agent);
  await boot("a1", file, home);
  expect(await audit(id)).toMatchObject([{ action: "join", nodes: "a1", outcome: "ok" }]);
});

test("a name outside the set, an expired token and bad requests are refused", async () => {
  expect(await tryJoin(token.file, "x1")).toMatchObject({ code: 255, stderr: expect.stringContaining("not for x1") });
  expect(await audit(token.id)).toMatchObject([{ nodes: "x1", outcome: "refused" }]);
  const brief = await newToken("b1", "--expires", "1s");
  await until(() => Date.now() > Date.parse(brief.expires) + 3000);
  await expect(connectBus(readToken(brief.file, "any"))).rejects.toThrow("expired");
  expect((await cluster.ctl(["token", "ls"])).stdout).not.toContain(brief.id);
  const out = join(tempFolder(), "token");
  expect((await cluster.ctl(["token", "create", "zz*", "--out", out])).stderr).toMatch(/empty/);
  expect(existsSync(out)).toBe(false);
  expect((await cluster.ctl(["token", "create", "w1", "--out", token.file])).stderr).toMatch(/overwrites no/);
});

test("a token can only ask to join, at a limited rate, and another's answer is of no use", async () => {
  const profile = readToken((await newToken("c[1-2]")).file, "c1");
  const { name } = profile.credential;
  expect(permissionsOf("token", name)).toEqual({
    publish: [`ctl.ask.token.${name}.join`],
    subscribe: [`ctl.reply.token.${name}.>`],
  });
  const bus = await connectBus(profile);
  await expect(ask(bus, name, verbs.directory, {})).rejects.toThrow(/permission/i);
  const { key } = await newKeyPair();
  const { jwt } = await ask(bus, name, verbs.join, { name: "c1", key });
  await expect(saveCredential(tempFolder(), "c1", profile, jwt)).rejects.toThrow("not for the key");
  await expect(connectBus({ ...profile, credential: { ...profile.credential, jwt } })).rejects.toThrow("refused");
  await expect(ask(bus, name, verbs.join, { name: "c2", key })).rejects.toThrow("used before");
  const rival = { name: "c1", key: (await newKeyPair()).key };
  expect(await ask(bus, name, verbs.join, rival)).toMatchObject({ jwt: "" });
  const burst = await Promise.allSettled(Array.from({ length: 600 }, () => ask(bus, name, verbs.join, rival)));
  expect(burst.some((each) => each.status === "rejected" && /times a second/.test(each.reason.message))).toBe(true);
  await bus.close();
});

test("a rebooted node gets its name back and its old key is out, while a node that is up keeps its own", async () => {
  const first = await boot("w1");
  const old = tempFolder();
  cpSync(first.home, old, { recursive: true });
  await Promise.all([stop(first.agent), cluster.kill("n2")]);
  const [refused] = await Promise.all([tryJoin(token.file, "n1"), boot("w1"), boot("n2")]);
  expect(refused).toMatchObject({ code: 255, stderr: expect.stringContaining("cannot take over") });
  expect(await answers("w1,n[1-2]")).toBe(true);
  for (const home of [old, cluster.nodeHome("n2")]) {
    await expect(connectBus(requireProfile(home, "node"))).rejects.toThrow("refused the credential");
  }
  const { accountKey } = (await readControllerHome(cluster.home)).authority;
  const stored = readFileSync(join(cluster.home, "broker/accounts", `${accountKey}.jwt`), "utf8");
  const { revocations } = JSON.parse(Buffer.from(stored.split(".")[1] ?? "", "base64url").toString()).nats;
  expect(Object.keys(revocations)).toContain(requireProfile(cluster.nodeHome("n2"), "node").credential.key);
  expect(Object.keys(revocations)).not.toContain(requireProfile(old, "node").credential.key);
}, 120_000);

test.each(["controller1", "broker1"])("after %s restarts, no name is free, and joined nodes return", async (daemon) => {
  await cluster.kill("n1", "SIGSTOP");
  await cluster.kill(daemon);
  await cluster.start(daemon);
  const bus = await connectBus(readToken(token.file, "any"));
  const request = { name: "n1", key: (await newKeyPair()).key };
  const reply = await ask(bus, token.id, verbs.join, request, { patienceMs: 30_000, timeoutMs: 30_000 });
  await bus.close();
  await cluster.kill("n1", "SIGCONT");
  expect(reply).toMatchObject({ jwt: "", wait: expect.stringContaining("not been away") });
  await until(() => answers("n1,w1"));
});
