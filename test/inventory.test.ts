import { copyFileSync, existsSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { afterAll, beforeAll, expect, test } from "vitest";
import { type Cluster, jsonLines, runCtl, startCluster, tempFolder } from "./support/cluster.ts";

const folder = tempFolder();
function file(name: string, text: string): string {
  writeFileSync(join(folder, name), text);
  return join(folder, name);
}
const env = {
  CTL_INVENTORY: file("site.txt", "web: n3\ndb: n2\nboth: @web,@db\nall: far[1-9]\ngpu: example[1-4]\n"),
  CLUSTER: file("clusterit", "GROUP:red\nn2\nn3\n"),
};

let cluster: Cluster;
beforeAll(async () => {
  cluster = await startCluster("n[1-3]", { groups: { web: "n1" } });
});
afterAll(() => cluster?.stop());

const folded = async (text: string) => (await cluster.ctl(["nodeset", "-f", text], { env })).stdout.trim();
const stored = async () =>
  Object.fromEntries(
    jsonLines((await cluster.ctl(["group", "ls", "--json"])).stdout).map((g) => [g.name, g.definition]),
  );

test.each([
  ["@web", "n1"],
  ["@controller:web", "n1"],
  ["@site:web", "n3"],
  ["@db", "n2"],
  ["@both", "n[2-3]"],
  ["@*", "n[1-3]"],
  ["far*", ""],
  ["@gpu,n1", ""],
])("beside a controller, %s is %j", async (text, nodes) => {
  expect(await folded(text)).toBe(nodes);
});

test("a run uses an inventory in place, with or without a cluster", async () => {
  const args = ["run", "@clusterit:red!@db", "-N"];
  const command = ["--", "echo $CTL_NODE"];
  expect(await cluster.ctl([...args, ...command], { env })).toMatchObject({ code: 0, stdout: "n3\n" });
  expect(await runCtl([...args, "--via", "local", ...command], { env })).toMatchObject({ code: 0, stdout: "n3\n" });
});

test("a run on the controller's groups reads no inventory", async () => {
  const broken = { CTL_GROUPS_CONF: file("broken.conf", "nonsense\n") };
  expect(await cluster.ctl(["run", "@web,n*", "--", "true"], { env: broken })).toMatchObject({ code: 0, stderr: "" });
  expect((await cluster.ctl(["run", "@db", "--", "true"], { env: broken })).stderr).toMatch(/broken.conf:1: /);
});

test("a group keeps the controller's groups as names, and a local group as its nodes", async () => {
  await cluster.ctl(["group", "set", "follows", "@web"], { env });
  await cluster.ctl(["group", "set", "copy", "@clusterit:red"], { env });
  expect(await stored()).toMatchObject({ follows: "@web", copy: "n[2-3]" });
});

test("import says what it did, and changes nothing on an error or a dry run", async () => {
  const before = await stored();
  const good = file("two.yaml", "a:\n  copy: n1\n  same: n2\nb:\n  same: '@a:same,n3'\n");
  for (const text of ["fresh: n1\nbad: @nosuch\n", "fresh: n1\nbad: a/b\n", "fresh: n1\nFRESH: n2\n"]) {
    expect(await cluster.ctl(["group", "import", file("bad", text)])).toMatchObject({ code: 2, stdout: "" });
  }
  expect(await cluster.ctl(["group", "import", good, "--dry-run"])).toMatchObject({ code: 0 });
  expect(await stored()).toEqual(before);
  expect((await cluster.ctl(["group", "import", good])).stderr).toMatch(/as yaml: 2 created, 1 replaced, 0 unchanged/);
  expect(await stored()).toEqual({ ...before, copy: "n1", "a.same": "n2", "b.same": "n[2-3]" });
});

test("an import that fails half way is undone", async () => {
  const before = await stored();
  const tooLong = Array.from(
    { length: 40_000 },
    (_, index) =>
      `${"x".repeat(240)}${index.toString(26).replace(/\d/g, (digit) => "qrstuvwxyz"[Number(digit)] ?? "")}`,
  );
  const outcome = await cluster.ctl(["group", "import", file("big", `fresh: n1\nweb: n2\nbig: ${tooLong.join()}\n`)]);
  expect(outcome.stderr).toMatch(/cannot import the group big: .*nothing was changed/);
  expect(await stored()).toEqual(before);
});

test("while the controller is down, a local group does not stand in for one of the same name", async () => {
  await cluster.kill("broker1");
  const run = (targets: string) => cluster.ctl(["run", targets, "--via", "local", "-N", "--", "echo %h"], { env });
  expect(await cluster.ctl(["nodeset", "-f", "@web"], { env })).toMatchObject({ code: 1, stdout: "" });
  expect(await run("@web")).toMatchObject({ stdout: "n1\n", stderr: expect.stringMatching(/last known groups/) });
  expect(await run("@db")).toMatchObject({ stdout: "n2\n", stderr: expect.stringMatching(/taking @db as @site:db/) });
  expect(await run("@site:web")).toMatchObject({ stdout: "n3\n", stderr: "" });
});

test("ClusterShell's own groups.conf reads a flat file in UTF-16", async ({ skip }) => {
  const stock = "/etc/clustershell/groups.conf";
  skip(!existsSync(stock), "ClusterShell is not installed");
  const own = tempFolder();
  copyFileSync(stock, join(own, "groups.conf"));
  writeFileSync(join(own, "groups"), Buffer.from("\ufeffoss: o[1-2]\r\n", "utf16le"));
  expect((await runCtl(["nodeset", "-f", "@oss"], { env: { CLUSTERSHELL_CFGDIR: own } })).stdout).toBe("o[1-2]\n");
});

test("the older tools' variables each give a source, and the first is the default", async () => {
  const older = {
    CLUSTER: env.CLUSTER,
    KANIF_CONF: file("kanif.conf", "cluster lab {\nfront\nk[1-4]\nexclude 2\n}\n"),
    CTL_COOK_HOSTS: file("lists.pl", "%ArchNames = (arm => ['a1']);\n"),
    CTL_GROUPS_CONF: file("none.conf", ""),
  };
  const { stdout } = await runCtl(["nodeset", "-f", "@red,@kanif:lab:[0-2],@cook:arm"], { env: older });
  expect(stdout).toBe("a1,k[1,3],n[2-3]\n");
});

test("without a cluster, nothing runs on ClusterShell's sample nodes", async () => {
  const conf = join(tempFolder(), "groups.conf");
  writeFileSync(conf, "[Main]\ndefault: local\n[local]\nmap: echo 'example[4-5]'\nall: echo 'example[4-6]'\n");
  for (const targets of ["@oss", "@*"]) {
    const outcome = await runCtl(["run", targets, "--groupsconf", conf, "--via", "local", "--", "echo ran"]);
    expect(outcome).toMatchObject({ code: 2, stdout: "", stderr: expect.stringContaining("sample") });
  }
});
