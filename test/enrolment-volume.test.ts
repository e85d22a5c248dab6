// More enrolments and revocations than one JWT can list, against a real broker.
import { join } from "node:path";
import { afterAll, beforeAll, expect, test } from "vitest";
import { batchesOf, readState } from "../controller/backup.ts";
import { LogStream } from "../controller/log-stream.ts";
import { MAX_JWT_BYTES } from "../controller/room.ts";
import { State } from "../controller/state.ts";
import { verbs } from "../proto/api.ts";
import { type ControllerHome, readControllerHome } from "../proto/authority.ts";
import { newKeyPair } from "../proto/credential.ts";
import { wire } from "../proto/messages.ts";
import { generateKeys } from "../proto/nkey.ts";
import { readText } from "../proto/stored.ts";
import { jsonLines, runCtl } from "./support/ctl.ts";
import { Peer, type RawCluster, startRawCluster } from "./support/raw-cluster.ts";

let cluster: RawCluster;
let home: ControllerHome;
beforeAll(async () => {
  cluster = await startRawCluster();
  home = await readControllerHome(cluster.home);
});
afterAll(() => cluster?.stop());

const range = (prefix: string, count: number) => Array.from({ length: count }, (_, index) => `${prefix}${index + 1}`);
const jwtBytes = () => readText(join(cluster.home, "broker/accounts", `${home.authority.accountKey}.jwt`)).length;
const profileOf = (role, name: string, keys, jwt: string) => ({
  ...cluster.admin.profile,
  credential: { role, name, ...keys, jwt },
});
const refuses = (profile) => expect(cluster.connect(profile)).rejects.toThrow("refused the credential");

test("after 11,000 nodes were added and revoked, adding and revoking work", async () => {
  const names = range("n", 11_001);
  const userKeys = await Promise.all(names.map(() => newKeyPair()));
  const identities = names.map((name, index) => ({ name, key: userKeys[index].key }));
  const { jwts } = await cluster.admin.ask(verbs.nodeAdd, { identities: identities.slice(0, 5500) });
  await cluster.admin.ask(verbs.nodeAdd, { identities: identities.slice(5500) });
  // The first stays, the second shares its signing key, and the last shares it with none that stays.
  const [kept, ...revoked] = [0, 1, 5000].map((index) => profileOf("node", names[index], userKeys[index], jwts[index]));
  const buses = await Promise.all(revoked.map(cluster.connect));
  await cluster.admin.ask(verbs.nodeRevoke, { nodes: names.slice(1) });
  await Promise.all(buses.map((bus) => bus.closed()));
  expect(jwtBytes()).toBeLessThan(MAX_JWT_BYTES / 20);

  const late = await cluster.addNode("late");
  await cluster.admin.ask(verbs.nodeRevoke, { nodes: ["late"] });
  await cluster.controller.kill();
  await cluster.restartBroker();
  await Promise.all([...revoked, late].map(refuses));
  await cluster.connect(kept);
}, 120_000);

test("a cluster that stored more joined nodes than fit revokes again, and admits those that ask again", async () => {
  // As the first release stored them: each with a signing key of its own.
  const [names, last] = [range("w", 13_500), await newKeyPair()];
  const stored = new State();
  for (const name of names) {
    const { key: issuer } = await generateKeys("account");
    const own = name === "w13500" && { key: last.key, issuer: home.authority.issuerOf(last.key).key };
    const nodeAdded = new wire.Identity({ name, key: `U${issuer.slice(1)}`, issuer, ...own });
    stored.apply(new wire.LogEvent({ nodeAdded }));
  }
  const tokenKeys = await newKeyPair();
  const signer = home.authority.issuerOf(tokenKeys.key);
  const terms = { id: "abc", key: tokenKeys.key, issuer: signer.key, nodes: "w[1-20000]", expires: Date.now() + 1e7 };
  stored.apply(new wire.LogEvent({ tokenAdded: new wire.JoinToken(terms) }));
  const stream = await LogStream.open(cluster.insider);
  let { last: end } = await stream.extent();
  for (const bytes of batchesOf(stored)) await stream.append(bytes, end++, new AbortController().signal);
  await cluster.startController();

  await cluster.admin.ask(verbs.nodeRevoke, { nodes: ["n1"] });
  // An older nats-server takes the whole JWT, and doctor then warns of a newer one.
  const isTaken = jwtBytes() > MAX_JWT_BYTES;
  const findings = jsonLines((await runCtl(["doctor", "--json"], { home: cluster.home })).stdout);
  expect(findings.find(({ check }) => check === "keys")).toMatchObject(
    isTaken
      ? { level: "warning", message: expect.stringContaining("2.11.15") }
      : { level: "fault", message: expect.stringContaining("-13500]") },
  );
  const profile = profileOf("token", "abc", tokenKeys, signer.mint("token", "abc", tokenKeys.key));
  const token = new Peer(await cluster.connect(profile), profile);
  const joinAs = async (name: string, keys) =>
    profileOf("node", name, keys, (await token.ask(verbs.join, { name, key: keys.key })).jwt);
  await cluster.connect(await joinAs("w13500", last));

  await cluster.admin.ask(verbs.nodeRevoke, { nodes: names.slice(0, 5000) });
  const issuerOf = async (name: string) => {
    const node = await joinAs(name, await newKeyPair());
    await cluster.connect(node);
    return JSON.parse(Buffer.from(node.credential.jwt.split(".")[1], "base64url").toString()).iss;
  };
  const [first, second] = [await issuerOf("w1"), await issuerOf("w2")];
  // As a backup does, which closes the cohort.
  await readState(home);
  expect([second === first, (await issuerOf("w3")) === first]).toEqual([true, false]);
}, 120_000);
