import { copyFileSync, readFileSync, renameSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { afterAll, beforeAll, expect, test } from "vitest";
import { probeBroker } from "../deploy/doctor/probe.ts";
import { initHome } from "./support/broker.ts";
import { type Cluster, outcomeOf, runCtl, startCluster, tempFolder, until } from "./support/cluster.ts";
import { gate, jobsOn, watch } from "./support/jobs.ts";

let cluster: Cluster;
const { ok, rows } = jobsOn(() => cluster);
const read = (name: string, home = cluster.home) => readFileSync(join(home, name), "utf8");
const served = async () => (await probeBroker(JSON.parse(read("cluster.json")).servers[0])).certificate.fingerprint256;

beforeAll(async () => {
  cluster = await startCluster("n1");
});
afterAll(() => cluster.stop());

test("a renewal disturbs no run, drops no connection, and undoes no revocation", async () => {
  const [eve, go] = [join(tempFolder(), "eve"), join(tempFolder(), "go")];
  await ok(["user", "add", "eve", "--allow", "n1", "--as", "eve", "--out", eve]);
  await ok(["user", "revoke", "eve"]);
  const run = cluster.spawn(["run", "n1", "--", `echo before; ${gate(go)}; echo after`], { input: "" });
  const [outcome, seen] = [outcomeOf(run), watch(run)];
  await until(() => seen.stdout.includes("before"));
  const [before, key] = [await served(), read("broker/key.pem")];
  expect(await rows("renew", "broker", "--days", "10")).toMatchObject([{ reloaded: true }]);
  expect(await served()).not.toBe(before);
  expect(read("broker/key.pem")).not.toBe(key);
  writeFileSync(go, "");
  expect(await outcome).toMatchObject({ code: 0, stdout: "n1: before\nn1: after\n", stderr: "" });
  expect((await cluster.ctl(["node", "ls"], { home: eve })).stderr).toContain("refused the credential");
  expect(await rows("doctor")).toContainEqual(expect.objectContaining({ check: "tls", level: "warning" }));
  await ok(["user", "add", "bob", "--allow", "n1", "--as", "bob", "--out", `${eve}2`]);
  await ok(["user", "revoke", "bob"]);
  expect((await cluster.ctl(["node", "ls"], { home: `${eve}2` })).stderr).toContain("refused the credential");
  expect(cluster.log("controller1")).not.toContain("lost the broker");
  expect(cluster.log("broker1")).not.toContain("[ERR] Failed to reload");
});

test("the CA is replaced in stages, and daemons take the new ca.pem without a restart", async () => {
  const stale = tempFolder();
  for (const name of ["ca.pem", "cluster.json", "credential"])
    copyFileSync(join(cluster.home, name), join(stale, name));
  expect((await cluster.ctl(["renew", "broker", "--ca", "new"])).stderr).toContain("ctl renew ca start");
  await ok(["renew", "ca", "start"]);
  const both = read("ca.pem");
  expect(both.match(/BEGIN/g)).toHaveLength(2);
  await ok(["renew", "ca", "start"]);
  expect((await cluster.ctl(["renew", "ca", "finish"])).stderr).toContain("the old CA stays");
  expect(read("ca.pem")).toBe(both);
  await ok(["renew", "broker", "--ca", "new"]);
  await ok(["renew", "broker"]);
  expect((await cluster.ctl(["node", "ls"], { home: stale })).stderr).toContain("does not vouch");
  await ok(["renew", "ca", "finish"]);
  expect(read("ca.pem").match(/BEGIN/g)).toHaveLength(1);
  await ok(["push", "n1", join(cluster.home, "ca.pem"), "--dest", join(cluster.nodeHome("n1"), "ca.pem")]);
  await cluster.kill("broker1");
  await cluster.start("broker1");
  await until(async () => (await cluster.ctl(["run", "n1", "--", "true"])).code === 0);
});

test("a stopped broker is renewed too, but only with its own cluster's root keys", async () => {
  const [home, keys] = [await initHome(), join(tempFolder(), "keys")];
  renameSync(join(home, "root-keys"), keys);
  const before = read("broker/certificate.pem", home);
  const renew = (...args: string[]) => runCtl(["renew", "broker", ...args], { home });
  expect((await renew()).stderr).toContain("--root-keys");
  expect((await renew("--root-keys", join(cluster.home, "root-keys"))).stderr).toContain("the key of no CA");
  expect(read("broker/certificate.pem", home)).toBe(before);
  expect((await renew("--root-keys", keys)).stdout).toContain("takes it when it starts");
  expect(read("broker/certificate.pem", home)).not.toBe(before);
});
