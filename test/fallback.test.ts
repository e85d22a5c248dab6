import { once } from "node:events";
import { readFileSync } from "node:fs";
import { userInfo } from "node:os";
import { join } from "node:path";
import { afterAll, beforeAll, describe, expect, onTestFinished, test } from "vitest";
import { connect } from "../client/index.ts";
import { type Cluster, jsonLines, startCluster, tempFolder, until } from "./support/cluster.ts";
import { outcomeOf } from "./support/ctl.ts";
import { type Site, siteOf } from "./support/site.ts";
import { type Sshd, sshdIsMissing, startSshd } from "./support/sshd.ts";

describe.skipIf(sshdIsMissing)("a cluster with and without agents", () => {
  let cluster: Cluster;
  let sshd: Sshd;
  let site: Site;

  beforeAll(async () => {
    sshd = await startSshd({ client: (folder) => ["Host muxed", "ControlMaster auto", `ControlPath ${folder}/%n`] });
    cluster = await startCluster("n[1-3]", { groups: { all: "n[1-3],web1" } });
    site = siteOf({ transport: "bus", home: cluster.home, flags: ["-F", sshd.config] });
    await cluster.kill("n3");
  });
  afterAll(() => Promise.all([cluster?.stop(), sshd?.stop()]));

  const waysOf = (rows) => rows.map(({ node, status, transport }) => `${node} ${status} ${transport}`);

  test("one run takes the bus where an agent is up and ssh elsewhere, once each, with the same input", async () => {
    const log = join(tempFolder(), "log");
    const line = `echo $CTL_RANK/$CTL_SIZE >> ${log}; wc -c`;
    const { code, rows } = await site.json(["run", "@all", "--", line], { input: Buffer.alloc(3_000_000) });
    expect(waysOf(rows)).toEqual(["n1 ok bus", "n2 ok bus", "n3 ok ssh", "web1 ok ssh"]);
    expect([code, rows.map((row) => row.stdout)]).toEqual([0, Array(4).fill("3000000\n")]);
    expect(readFileSync(log, "utf8").trim().split("\n").sort()).toEqual(["0/4", "1/4", "2/4", "3/4"]);
  });

  test("a node whose agent is down is named once in a notice, and is recorded as handed to ssh", async () => {
    const folder = tempFolder();
    const commands = [
      ["run", "n1,n3", "--", "true"],
      ["exec", "n3", "--", "true"],
      ["push", "n3", sshd.config, "--dest", `${folder}/`],
      ["pull", "n3", sshd.config, "--dest", folder],
    ];
    for (const command of commands) {
      const { code, stderr } = await site.ctl(command);
      expect([code, stderr]).toEqual([0, "ctl: n3: the agent is down; going on over ssh (--via bus forbids that)\n"]);
    }
    const records = async () => jsonLines((await cluster.ctl(["audit", "--action", "run", "--json"])).stdout);
    await until(async () => (await records()).every(({ outcome }) => outcome !== "running"));
    const handed = { nodes: "n3", status: "ssh", detail: "handed to ssh: the agent is down" };
    for (const record of await records())
      expect(record).toMatchObject({ outcome: "ssh", results: expect.arrayContaining([handed]) });
    await site.ctl(["run", "n3", "--via", "bus", "--", "true"]);
    expect((await records()).filter(({ outcome }) => outcome === "failed")).toMatchObject([
      { results: [{ status: "unreachable" }] },
    ]);
  });

  test("a failure on the bus or over ssh stops the nodes that wait for ssh", async () => {
    const { rows } = await site.json(["run", "n1,n3,web[1-80]", "--max-fail", "0", "--", "false"]);
    expect(rows.slice(-16).map(({ status }) => status)).toEqual(Array(16).fill("skipped"));
  });

  test("the library's exec passes over a drained node, as ctl exec does", async () => {
    await cluster.ctl(["node", "drain", "n1"]);
    const library = await connect({ home: cluster.home });
    try {
      const run = await library.exec("n[1-2]", "true", { prefer: "n1" });
      expect(await run.results).toMatchObject([{ node: "n2", status: "ok" }]);
    } finally {
      await library.close();
      await cluster.ctl(["node", "resume", "n1"]);
    }
  });

  test("exec does not reach a drained node over ssh either, and waits if it has no other", async () => {
    await cluster.ctl(["node", "drain", "n3"]);
    onTestFinished(async () => void (await cluster.ctl(["node", "resume", "n3"])));
    for (const other of ["n1", "web1"]) {
      const { stdout } = await site.ctl(["exec", `n3,${other}`, "--prefer", "n3", "--", "echo $CTL_NODE"]);
      expect(stdout).toBe(`${other}\n`);
    }
    const waiting = site.spawn(["exec", "n3", "--", "echo ran"]);
    const outcome = outcomeOf(waiting);
    await once(waiting.stderr, "data");
    waiting.kill();
    expect(await outcome).toMatchObject({ stdout: "", stderr: expect.stringContaining("waiting for a slot") });
  });

  test("a mistyped exclusion is told of in a queue's nodes and in group remove too", async () => {
    await cluster.ctl(["group", "set", "pair", "n[1-2]"]);
    for (const words of [
      ["queue", "set", "typo", "nodes=@pair!n02"],
      ["queue", "set", "typo", "--host", "n[1-2]!n02", "maxexec=1"],
      ["group", "remove", "pair", "n02"],
    ]) {
      expect(await cluster.ctl(words)).toMatchObject({ code: 0, stderr: expect.stringContaining("did you mean n2?") });
    }
    expect(await cluster.ctl(["group", "remove", "pair", "n2"])).toMatchObject({ code: 0, stderr: "" });
  });

  test("--dry-run shows the ways, says why the system's ssh is needed, and runs nothing", async () => {
    const { stdout } = await site.ctl(["run", "@all,muxed", "--dry-run", "--", "echo", "a b"]);
    expect(stdout).toMatch(/^muxed: openssh: .*ControlMaster/m);
    expect(stdout).toMatch(/^n\[1-2\] \(2\): bus/m);
    expect(stdout).toMatch(/^n3,web1 \(2\): ssh: .*127\.0\.0\.1/m);
    expect(stdout).toMatch(/^arguments: echo 'a b'\n$/m);
    expect(waysOf((await site.json(["run", "muxed", "--", "true"])).rows)).toEqual(["muxed ok openssh"]);
  });

  test("--via bus, and a dev cluster without -F, never use ssh", async () => {
    expect(waysOf((await site.json(["run", "n3", "--via", "bus", "--", "true"])).rows)).toEqual(["n3 unreachable bus"]);
    expect((await cluster.ctl(["run", "n3", "--", "true"])).stderr).toMatch(/^ctl: n3: unreachable/);
  });

  test("a refusal is final, also for a node whose agent is down", async () => {
    const home = join(tempFolder(), "bob");
    await cluster.ctl(["user", "add", "bob", "--allow", "n1", "--as", userInfo().username, "--out", home]);
    const { rows } = await site.json(["run", "n[1-3]", "--", "true"], { home });
    expect(waysOf(rows)).toEqual(["n1 ok bus", "n2 denied bus", "n3 denied bus"]);
    await cluster.ctl(["user", "revoke", "bob"]);
    expect(waysOf((await site.json(["run", "n1", "--", "true"], { home })).rows)).toEqual(["n1 denied bus"]);
  });

  test("a node that may have got the command is not tried over ssh", async () => {
    await cluster.kill("n2", "SIGSTOP");
    const { rows } = await site.json(["run", "n2", "--connect-timeout", "1", "--", "true"]);
    await cluster.kill("n2", "SIGCONT");
    expect(waysOf(rows)).toEqual(["n2 lost bus"]);
  });

  test.each([
    ["controller1", /no controller/],
    ["broker1", /no broker/],
  ])("with %s down, ctl says so and goes on with the last known groups", async (daemon, cause) => {
    await until(async () => (await cluster.ctl(["group", "set", "pair", "n[1-2]"])).code === 0);
    await cluster.kill(daemon);
    const { code, rows, stderr } = await site.json(["run", "@pair", "--", "true"]);
    await cluster.start(daemon);
    expect([code, waysOf(rows)]).toEqual([0, ["n1 ok ssh", "n2 ok ssh"]]);
    expect(stderr).toMatch(cause);
    expect(stderr).toMatch(/last known groups/);
  });

  test("with no cluster, nodes are reached over ssh, and a name like an option is refused", async () => {
    const home = tempFolder();
    expect(waysOf((await site.json(["run", "web[1-2]", "--", "true"], { home })).rows)).toEqual([
      "web1 ok ssh",
      "web2 ok ssh",
    ]);
    const { code, stderr } = await site.ctl(["run", "web1,-oProxyCommand=x", "--", "true"], { home });
    expect([code, stderr]).toEqual([2, expect.stringContaining("not a valid node name")]);
  });
});
