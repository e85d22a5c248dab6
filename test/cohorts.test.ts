// Whom the account's JWT admits, and how large it gets. The real handlers decide, and no broker runs.
import { beforeAll, expect, test } from "vitest";
import { gatewayAdd } from "../controller/api/gateway.ts";
import { join } from "../controller/api/join.ts";
import { nodeAdd } from "../controller/api/node-add.ts";
import { nodeRevoke } from "../controller/api/node-revoke.ts";
import { userRevoke } from "../controller/api/user-revoke.ts";
import { NodeSets } from "../controller/node-sets.ts";
import { readmit } from "../controller/readmit.ts";
import { Revocations } from "../controller/revocations.ts";
import { MAX_JWT_BYTES } from "../controller/room.ts";
import { answerSeal, readSealed } from "../controller/seal.ts";
import { COHORT_SIZE, SHARE_FROM } from "../controller/signing-keys.ts";
import { State } from "../controller/state.ts";
import { revokedBy } from "../controller/survivors.ts";
import { accountJwtsOf } from "../controller/trust.ts";
import { tracing } from "../controller/untraced.ts";
import { checkAccount } from "../deploy/doctor/account.ts";
import { NodeSet } from "../nodeset/index.ts";
import { verbs } from "../proto/api.ts";
import { type ControllerHome, readControllerHome } from "../proto/authority.ts";
import { newKeyPair } from "../proto/credential.ts";
import { wire } from "../proto/messages.ts";
import { initHome } from "./support/broker.ts";

let home: ControllerHome;
beforeAll(async () => {
  home = await readControllerHome(await initHome());
});

let serial = 0;
/** As long as a key, and with a fingerprint of its own. The state does not check it. */
const madeUp = (letter: string) => `${letter}A${(++serial).toString(36).padStart(6, "0")}`.padEnd(56, "X");
const range = (prefix: string, count: number) => Array.from({ length: count }, (_, index) => `${prefix}${index + 1}`);
const apply = (state: State, event: wire.LogEvent.$Properties) => state.apply(new wire.LogEvent(event));
const token = new wire.JoinToken({ id: "t", nodes: "w[1-50000]", expires: Number.MAX_SAFE_INTEGER });

function newState(): State {
  const state = new State();
  for (const name of ["admin", "root"])
    apply(state, { userAdded: new wire.User({ name, key: madeUp("U"), admin: true }) });
  return state;
}

function seed(state: State, names: string[], size: number, label = "1.join.") {
  let issuer = "";
  for (const [index, name] of names.entries()) {
    if (index % size === 0) issuer = madeUp("A");
    apply(state, { nodeAdded: new wire.Identity({ name, key: madeUp("U"), issuer, batch: label + issuer }) });
  }
}

function copyOf(state: State, change = (event: wire.LogEvent) => event): State {
  const copy = new State();
  for (const event of state.snapshot()) copy.apply(change(event));
  return copy;
}

/** As after a snapshot by the first release. */
const untraced = (state: State) =>
  copyOf(state, (event) => {
    const { key, kind, name } = event.revoked ?? {};
    return key ? new wire.LogEvent({ revoked: new wire.Revocation({ key, kind, name }) }) : event;
  });

function accountOf(state: State, spares: string[] = []) {
  const { jwt } = accountJwtsOf(state, home.authority, 0, spares);
  const news = home.authority.readAccountJwt(jwt);
  const [issuers, revoked] = [new Set(news.issuers), new Set(news.revoked)];
  const admits = ({ key, issuer }: wire.Identity) => (!issuer || issuers.has(issuer)) && !revoked.has(key);
  return { bytes: jwt.length, news, admits };
}

function lead(state: State) {
  const away = new Set<string>();
  const journal = { settled: async () => {} };
  const revocations = new Revocations({}, home.authority, state, journal, {});
  const isAway = (name: string) => away.has(name);
  const joins = { pace() {}, joined: (name: string) => away.delete(name), isAway, isAbandoned: isAway };
  const leader = { ...home, state, revocations, journal, joins, maxBytes: 8 << 20, nodeSets: new NodeSets(state) };
  const decide = (handler, verb, fields, sender: unknown = state.user("admin")) => {
    const decision = handler.parse(verb.ask.encode(new verb.ask(fields)).finish()).decide(leader, sender);
    for (const event of decision.changes ?? []) state.apply(event);
    return decision;
  };
  const identity = async (name: string) => ({ name, key: (await newKeyPair()).key });
  return {
    ...{ leader, away, decide, room: revocations.room, keys: revocations.keys },
    join: async (name: string) => decide(join, verbs.join, await identity(name), token),
    add: async (name: string) => decide(nodeAdd, verbs.nodeAdd, { identities: [await identity(name)] }),
    revoke: (nodes: string[]) => decide(nodeRevoke, verbs.nodeRevoke, { nodes }),
    levels: () => checkAccount(revocations.describe(true)).map(({ level }) => level),
  };
}

/** Has as many signing keys as make new nodes share theirs. */
function largeState(): State {
  const state = newState();
  seed(state, range("old", SHARE_FROM), 1);
  return state;
}

test("in a small cluster, nodes that join again and again take no room", async () => {
  const state = newState();
  const { join, away, room } = lead(state);
  for (const name of range("w", 10)) await join(name);
  const [before, old] = [room.used, [...state.nodes.values()]];
  for (let round = 0; round < 100; round++) {
    away.add(`w${1 + (round % 10)}`);
    await join(`w${1 + (round % 10)}`);
  }
  expect([room.used, old.filter(accountOf(state).admits)]).toEqual([before, []]);
});

test("10,000 nodes with a signing key each can rejoin one at a time, and take no more room", async () => {
  const state = newState();
  seed(state, range("w", 10_000), 1);
  const { join, away, room } = lead(state);
  const before = room.used;
  for (const name of [...range("w", 70), ...range("w", 5)]) {
    away.add(name);
    expect((await join(name)).refused).toBeUndefined();
  }
  expect([room.used, state.cohorts.sharing]).toEqual([before, 0]);
});

test("in a large cluster, joins and single additions share signing keys, and need no new JWT", async () => {
  const state = largeState();
  const { join, add, keys } = lead(state);
  const versions = () => [state.trustVersion, keys.version];
  const before = versions();
  for (const name of range("w", 2 * COHORT_SIZE)) await Promise.all([join(name), add(`x${name}`)]);
  expect([state.cohorts.live.size, versions()]).toEqual([SHARE_FROM + 4, before]);
});

test("under seeded churn and new leaders, exactly the enrolled keys are admitted", async () => {
  let state = largeState();
  let leader = lead(state);
  let random = 1;
  const pick = (count: number) => {
    random = (random * 48_271) % 2_147_483_647;
    return random % count;
  };
  const issued = new Set<wire.Identity>();
  for (let step = 1; step <= 450; step++) {
    const name = `w${1 + pick(40)}`;
    leader.away.add(name);
    if (state.node(name) && pick(2)) leader.revoke([name]);
    else await (state.node(name) || pick(2) ? leader.join(name) : leader.add(name));
    if (state.node(name)) issued.add(state.node(name));
    if (step % 150 !== 0) continue;
    const { admits, news } = accountOf(state);
    expect([...issued].filter(admits)).toEqual([...issued].filter(({ key }) => state.holders.has(key)));
    expect(news.revoked.length).toBe(state.cohorts.inForce);
    const { used } = leader.room;
    state = copyOf(state);
    leader = lead(state);
    expect(leader.room.used).toBe(used);
  }
});

test("scattered revocations are refused before they overflow, and each way out works", async () => {
  const state = newState();
  const names = range("w", 12_800);
  seed(state, names, COHORT_SIZE);
  const { revoke, add, join, levels, room, keys, decide } = lead(state);
  const scattered = names.filter((_, index) => index % COHORT_SIZE > 0);
  expect(() => revoke(scattered)).toThrow(/nothing was revoked.*Up to 10.*together with.*w\[1,65,129,/);
  expect([state.revoked.size, levels()]).toEqual([0, ["ok"]]);
  revoke(scattered.splice(0, 7500));
  expect(levels()).toEqual(["warning"]);
  revoke(scattered.splice(0, 2000));
  await expect(add("late")).rejects.toThrow(/nothing was added.*revoke these nodes.*w\[1,65,/);
  expect([(await join("w20000")).refused, levels()]).toEqual([expect.stringContaining("is full"), ["fault"]]);
  expect(() => {
    for (;;) revoke(scattered.splice(0, 1));
  }).toThrow("no room");
  expect(state.revoked.size).toBeGreaterThan(10_800);
  decide(userRevoke, verbs.userRevoke, { name: "root" });
  expect(accountOf(state, keys.spares).bytes).toBeLessThanOrEqual(MAX_JWT_BYTES);

  revoke(names.slice(-COHORT_SIZE));
  while (levels()[0] === "fault") revoke([...NodeSet.parse(room.costliest())]);
  expect((await add("late")).changes).toHaveLength(1);
});

test("with no room left, a rebooted cohort joins again and keeps its marks, unless one of it is up", async () => {
  const state = newState();
  const names = range("w", 12_800);
  seed(state, names, COHORT_SIZE);
  const { revoke, join, away } = lead(state);
  revoke(names.slice(COHORT_SIZE).filter((_, index) => index % 4 > 0));
  const cohort = names.slice(0, COHORT_SIZE);
  const old = cohort.map((name) => state.node(name));
  state.jobs.marks.set("w2", new wire.NodeMarks());
  for (const name of cohort.slice(0, -1)) away.add(name);
  expect((await join("w1")).refused).toContain("is full");
  away.add(cohort.at(-1));
  expect((await join("w1")).audit.what).toContain("w[2-64] must join again");
  expect(old.filter(accountOf(state).admits)).toEqual([]);
  for (const name of cohort.slice(1)) await join(name);
  const { admits } = accountOf(state);
  expect([cohort.every((name) => admits(state.node(name))), old.filter(admits)]).toEqual([true, []]);
  expect(state.jobs.marks.has("w2")).toBe(true);
});

test("a survivor tells of revocations that it no longer lists, and a JWT that is merely older revokes nobody", async () => {
  const state = newState();
  const older = accountOf(state).news;
  seed(state, range("w", 6), 2);
  const backup = copyOf(state);
  lead(state).revoke(["w1", "w2", "w3"]);
  const { news } = accountOf(state);
  expect([news.revoked.length, revokedBy(backup, older, true)]).toEqual([1, []]);
  const { revoked } = await readmit(backup, Number.MAX_SAFE_INTEGER / 2, home, [news]);
  expect(revoked.sort()).toEqual(["node w1", "node w2", "node w3"]);
});

test("a later survivor that has forgotten some retired keys shuts out all that it does not list", () => {
  const state = newState();
  seed(state, ["kept", ...range("w", 12_100)], 1);
  const backup = copyOf(state);
  lead(state).revoke(range("w", 12_100));
  const { news } = accountOf(state);
  expect([revokedBy(backup, news).length, revokedBy(backup, news, true).length]).toEqual([12_000, 12_100]);
});

test("a backup shuts out those who joined its cohorts while or after it was read", async () => {
  const state = largeState();
  const { join, leader } = lead(state);
  await join("w1");
  const read = copyOf(state);
  await join("w2");
  const bus = { request: async (_subject, request) => ({ data: await answerSeal(leader, request) }) };
  const { admits } = accountOf(copyOf(await readSealed(bus, "controller", async () => read)));
  await join("w3");
  expect(range("w", 3).map((name) => admits(state.node(name)))).toEqual([true, false, false]);
});

/** 11,000 nodes came and went, and so did one of two that were added together. */
function churned(label: string) {
  const state = newState();
  let id = 0;
  for (const names of [range("gone", 11_000), ["kept", "mate"]]) {
    seed(state, names, names.length, label);
    const record = { id: ++id, action: "node.add", outcome: "ok", nodes: NodeSet.of(names).toString() };
    apply(state, { audited: new wire.AuditRecord(record) });
  }
  const mate = state.node("mate");
  lead(state).revoke([...range("gone", 11_000), "mate"]);
  return { state, mate };
}

test.each([
  ["the audit log", "", false, 1001],
  ["the broker's JWT", "1.add.", true, 1],
])("revocations of unknown issuer are dropped on the evidence of %s", (_, label, hasJwt, left) => {
  const { state: known, mate } = churned(label);
  const state = untraced(known);
  expect(state.cohorts.inForce).toBe(11_001);
  for (const event of tracing(state, hasJwt ? accountOf(known).news : undefined, 2, true)) state.apply(event);
  expect([copyOf(state).cohorts.inForce, accountOf(state).admits(mate)]).toEqual([left, false]);
});

test("with no evidence they stay in force while a cohort of their time has a member, and no longer", async () => {
  const { state: known, mate } = churned("");
  const state = untraced(known);
  const { keys, revoke, add } = lead(state);
  for (const event of tracing(state, undefined, keys.generation, false)) state.apply(event);
  expect([state.cohorts.inForce, accountOf(state).admits(mate)]).toEqual([11_001, false]);
  revoke(["kept"]);
  await add("new");
  expect([copyOf(state).cohorts.inForce, accountOf(state).admits(mate)]).toEqual([1000, false]);
});

test("each JWT is issued later than the last, also if the clock has gone back", () => {
  const last = Date.now() + 86_400_000;
  const { jwt } = accountJwtsOf(newState(), home.authority, last);
  expect(home.authority.readAccountJwt(jwt).issuedAt).toBeGreaterThan(last);
});

test("gateways count against the room, and the largest one's own JWT fits", async () => {
  const state = newState();
  const { decide, room, keys } = lead(state);
  const terms = { name: "g".repeat(64), key: (await newKeyPair()).key, servers: ["127.0.0.1:1"], ca: home.profile.ca };
  const nodes = `${"n".repeat(250)}[100-611]`;
  decide(gatewayAdd, verbs.gatewayAdd, { ...terms, nodes });
  expect(accountJwtsOf(state, home.authority, 0).gateways[0].length).toBeLessThanOrEqual(MAX_JWT_BYTES);
  for (const name of range("g".repeat(40), 100)) {
    apply(state, { gatewaySet: new wire.Gateway({ name, key: madeUp("U"), nodes: "n1" }) });
  }
  expect(accountOf(state, keys.spares).bytes).toBeLessThanOrEqual(room.used);
});
