import { execFileSync } from "node:child_process";
import { existsSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { afterAll, beforeAll, describe, expect, test } from "vitest";
import { outputCases } from "./cases/output.ts";
import { stoppingCases } from "./cases/stopping.ts";
import { type Cluster, startCluster, tempFolder } from "./support/cluster.ts";
import { type Site, siteOf } from "./support/site.ts";

const ODD_NAMES = "web1,web1.dc2,10.0.0.1,::1";
let cluster: Cluster;
let site: Site;

beforeAll(async () => {
  cluster = await startCluster(`n[1-3],${ODD_NAMES}`, { groups: { oss: "n[1-3]", gpu: "n2" } });
  site = siteOf({ transport: "bus", home: cluster.home, flags: [] });
});
afterAll(() => cluster?.stop());

const nodesOf = async (...args) =>
  (await site.json(["run", ...args, "--", "echo $CTL_NODE"])).rows.map((row) => row.stdout.trim());

describe("output and input", () => outputCases(() => site));
describe("exit status and stopping", () => stoppingCases(() => site));

describe("targets", () => {
  test("-b gathers equal output of a group", async () => {
    const { stdout } = await site.ctl(["run", "@oss", "-b", "--", "echo $((CTL_RANK / 2))"]);
    const rule = "-".repeat(15);
    expect(stdout).toBe(`${rule}\nn[1-2] (2)\n${rule}\n0\n${rule}\nn3\n${rule}\n1\n`);
  });

  test("set operations and -x work in any letter case, and no node runs twice", async () => {
    expect(await nodesOf("@oss!@gpu,N1")).toEqual(["n1", "n3"]);
    expect(await nodesOf("@oss", "-x", "N1", "-x", "@gpu")).toEqual(["n3"]);
    expect(await nodesOf("N*")).toEqual(["n1", "n2", "n3"]);
  });

  test("names with dots and colons are distinct nodes", async () => {
    expect((await nodesOf(ODD_NAMES)).sort()).toEqual(ODD_NAMES.split(",").sort());
  });

  test("a host file saved on Windows names the same nodes", async () => {
    const file = join(tempFolder(), "hosts");
    writeFileSync(file, "\ufeff# rack 1\r\nN1  \r\n\r\n@gpu\r\n", "utf16le");
    expect(await nodesOf("--hostfile", file)).toEqual(["n1", "n2"]);
  });

  test("a node that is not enrolled is unreachable, and the others run", async () => {
    const { code, stdout, stderr } = await site.ctl(["run", "n1,n9", "--", "echo hi"]);
    expect([code, stdout]).toEqual([255, "n1: hi\n"]);
    expect(stderr).toMatch(/^ctl: n9: unreachable: .*not enrolled/);
  });

  test.each([
    [["n1,n[3-1]"], /3-1/],
    [["n1,n[1-"], /\[/],
    [["n1,@os"], /oss/],
    [["n[1-99999999999]"], /limit|at most/],
    [["n1!n1"], /empty/],
    [["n1", "n2"], /one word/],
    [["n1", "-e", "A"], /KEY=VALUE/],
    [["n1", "-u", "soon"], /duration/],
    [["n1", "-l", "a;b"], /account/],
    [["n1", "--hostfile", "/no/such/file"], /host file/],
  ])("%j exits 2, and nothing runs", async (args, message) => {
    const mark = join(tempFolder(), "ran");
    const { code, stderr } = await site.ctl(["run", ...args, "--", "touch", mark]);
    expect([code, existsSync(mark)]).toEqual([2, false]);
    expect(stderr).toMatch(message);
  });

  test("an argument that is not UTF-8 is refused, not altered", async () => {
    expect(await site.shell("run n1 -- echo $'caf\\351'")).toMatchObject({ code: 2, stdout: "" });
  });
});

test.skipIf(process.getuid?.() !== 0)("-l runs as that account, with its groups and working pipes", async () => {
  const outcome = await site.ctl(["run", "n1", "-l", "daemon", "--", "id; cat /dev/stdin > /dev/stderr"], {
    input: "x",
  });
  expect(outcome).toMatchObject({ code: 0, stdout: `n1: ${execFileSync("id", ["daemon"])}`, stderr: "n1: x\n" });
});
