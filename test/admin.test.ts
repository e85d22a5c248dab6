import { mkdirSync, readdirSync, readFileSync, statSync, writeFileSync } from "node:fs";
import { userInfo } from "node:os";
import { join } from "node:path";
import { afterAll, beforeAll, expect, test } from "vitest";
import { type Cluster, jsonLines, runCtl, startCluster, tempFolder, until } from "./support/cluster.ts";

let cluster: Cluster;
beforeAll(async () => {
  cluster = await startCluster("oss[1-2]", { groups: { oss: "oss[1-2]" } });
});
afterAll(() => cluster?.stop());

async function ok(...args: string[]): Promise<string> {
  const { code, stdout, stderr } = await cluster.ctl(args);
  expect(code, stderr).toBe(0);
  return stdout;
}
const rows = async (...args: string[]) => jsonLines(await ok(...args, "--json"));
const failure = (code: number, cause: RegExp) => ({ code, stderr: expect.stringMatching(cause) });

test("node ls shows state, load and groups, and names what is not enrolled", async () => {
  const up = { state: "up", groups: ["oss"], load1: expect.any(Number), cpus: expect.any(Number) };
  expect(await rows("node", "ls", "@oss")).toMatchObject([
    { node: "oss1", ...up },
    { node: "oss2", ...up },
  ]);
  const partly = await cluster.ctl(["node", "ls", "OSS1,oss9"]);
  expect(partly).toMatchObject(failure(1, /oss9: not enrolled/));
  expect(partly.stdout).toMatch(/^NODE {2}STATE .* GROUPS\noss1 {2}up .* oss\n$/);
  expect(await cluster.ctl(["node", "ls", "oss1!oss1"])).toMatchObject(failure(2, /empty/));
});

test("more nodes than fit one request are added, listed in order and revoked", async () => {
  const out = tempFolder();
  await ok("node", "add", "c[2-250]", "--out", out);
  expect(readdirSync(out)).toHaveLength(249);
  expect(statSync(join(out, "c250/credential")).mode & 0o777).toBe(0o600);
  await ok("node", "add", "c1", "--out", out);
  expect((await rows("node", "ls")).slice(0, 250)).toMatchObject(
    Array.from({ length: 250 }, (_, index) => ({ node: `c${index + 1}`, state: "down", load1: null })),
  );
  const again = await cluster.ctl(["node", "add", "a[1-250],C7", "--out", tempFolder()]);
  expect(again).toMatchObject(failure(2, /already enrolled: c7; nothing was added/));
  await ok("node", "revoke", "c[1-250]");
  expect((await rows("node", "ls")).map(({ node }) => node)).toEqual(["oss1", "oss2"]);
});

test("nobody is enrolled whose credential could not be saved", async () => {
  const out = tempFolder();
  const precious = join(out, "x2/credential");
  mkdirSync(join(out, "x2"));
  writeFileSync(precious, "mine");
  expect(await cluster.ctl(["node", "add", "x[1-2]", "--out", out])).toMatchObject(failure(2, /x2 is not empty/));
  expect(await cluster.ctl(["node", "add", "x1", "--out", precious])).toMatchObject(failure(2, /cannot write to/));
  const user = ["user", "add", "x", "--allow", "*", "--as", "*", "--out", out];
  expect(await cluster.ctl(user)).toMatchObject(failure(2, /not empty/));
  expect(readFileSync(precious, "utf8")).toBe("mine");
  expect((await ok("node", "ls")) + (await ok("user", "ls"))).not.toMatch(/^x/m);
});

test("groups are set, changed and deleted, and follow the groups they name", async () => {
  await ok("group", "set", "mds", "mds[1-2]");
  await ok("group", "set", "storage", "@mds,@oss");
  await ok("group", "add", "@mds", "mds[3-4]");
  await ok("group", "remove", "mds", "MDS1");
  expect(await rows("group", "ls")).toEqual([
    { name: "mds", nodes: "mds[2-4]", count: 3, definition: "mds[2-4]" },
    { name: "oss", nodes: "oss[1-2]", count: 2, definition: "oss[1-2]" },
    { name: "storage", nodes: "mds[2-4],oss[1-2]", count: 5, definition: "@mds,@oss" },
  ]);
  expect(await cluster.ctl(["group", "rm", "mds"])).toMatchObject(failure(2, /storage uses @mds/));
  await ok("group", "rm", "storage");
  await ok("group", "rm", "mds");
  expect(await ok("group", "ls")).toBe("GROUP  COUNT  NODES     FOLLOWS\noss        2  oss[1-2]  -\n");
});

test("a user works within their grant until revoked, and the audit log tells all of it", async () => {
  const [home, account] = [tempFolder(), userInfo().username];
  await ok("user", "add", "alice", "--allow", "oss1", "--as", account, "--out", home);
  expect(await rows("user", "ls")).toContainEqual({ name: "alice", allow: "oss1", accounts: [account], admin: false });
  const alice = (...args: string[]) => cluster.ctl(args, { home });
  expect(await alice("run", "oss1", "--", "exit 3 # \x1b[2J\n")).toMatchObject({ code: 3 });
  expect(await alice("run", "oss2", "--", "true")).toMatchObject({ code: 255 });
  expect(await alice("group", "rm", "oss")).toMatchObject(failure(255, /admin/));
  await ok("user", "revoke", "alice");
  expect(await alice("node", "ls")).toMatchObject({ code: 255, stdout: "" });

  const audit = (...filters: string[]) => rows("audit", "--user", "alice", ...filters);
  await until(async () => (await audit("--outcome", "running")).length === 0);
  const [ran, outside, notAdmin, ...rest] = await audit("--since", "1h");
  expect(rest).toEqual([]);
  expect(ran).toMatchObject({ action: "run", nodes: "oss1", account, outcome: "failed" });
  expect(outside).toMatchObject({ action: "run", nodes: "oss2", outcome: "refused" });
  expect(notAdmin).toMatchObject({ action: "group.rm", what: "oss", outcome: "refused" });
  expect(await audit("--node", "OSS2")).toEqual([outside]);
  expect(await audit("--action", "group")).toEqual([notAdmin]);
  expect(await audit("--limit", "2")).toEqual([outside, notAdmin]);
  expect(await audit("--until", ran.time)).toEqual([ran]);
  expect(await ok("audit", "--user", "alice")).toMatch(/alice +run +oss1 .* failed .*exit 3 # \\u001b\[2J\\n/);
});

test("bad values and a missing cluster are usage errors", async () => {
  expect(await runCtl(["audit", "--since", "soon"])).toMatchObject(failure(2, /--since.*is not a time/));
  expect(await runCtl(["audit", "--since", "1h", "--until", "2h"])).toMatchObject(failure(2, /later than/));
  expect(await runCtl(["node", "ls"])).toMatchObject(failure(2, /no cluster is configured/));
});
