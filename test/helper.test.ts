import { spawnSync } from "node:child_process";
import { once } from "node:events";
import { mkdirSync, readFileSync, symlinkSync, writeFileSync } from "node:fs";
import { dirname, join } from "node:path";
import { afterAll, beforeAll, describe, expect, test } from "vitest";
import { parseHelper } from "../client/helpers/parse.ts";
import { type Cluster, CTL, jsonLines, outcomeOf, runCtl, startCluster, tempFolder } from "./support/cluster.ts";

let cluster: Cluster;
beforeAll(async () => {
  cluster = await startCluster("oss[1-2],mds1", { groups: { oss: "oss[1-2]", mds: "mds1" } });
}, 120_000);
afterAll(() => cluster?.stop());

function folderOf(files: Record<string, string>, folder = tempFolder()) {
  for (const [name, text] of Object.entries(files)) {
    mkdirSync(dirname(join(folder, name)), { recursive: true });
    writeFileSync(join(folder, name), text, { mode: 0o755 });
  }
  return folder;
}
const section = (on: string, body: string, executor = "Shell") => `RUN ${executor} ON ${on}\n${body}\nDONE\n`;
const helper = (files: Record<string, string>, ...args: string[]) =>
  cluster.ctl(["helper", ...args], { env: { CTL_HELPERS_PATH: folderOf(files) } });
const sorted = (text: string) => text.trim().split("\n").sort();

describe("the format", () => {
  const text = `AUTHOR\na\nDONE\n# note\nAUTHOR\nZoë\nDONE\n${section("a b", "for x; do\n  echo é\ndone")}`;
  const utf16 = Buffer.from(`\ufeff${text.replaceAll("\n", "\r\n")}`, "utf16le");
  test.each([
    ["clean", Buffer.from(text)],
    ["BOM and CRLF", Buffer.from(`\ufeff${text.replaceAll("\n", "\r\n")}`)],
    ["UTF-16LE", utf16],
    ["UTF-16BE", Buffer.from(utf16).swap16()],
  ])("reads %s", (_, bytes) => {
    const sections = [{ executor: "Shell", on: "a b", body: "for x; do\n  echo é\ndone\n", line: 8 }];
    expect(parseHelper(bytes, "f")).toEqual({ author: "Zoë", description: "", sections });
  });

  test.each([
    ["\nrun Shell on a\nDONE", /f:2: .*case-sensitive/],
    ["AUTHOR\nme\ndone\n", /f:1: .*not closed.*line 3.*case-sensitive/],
    [`RUN Shell ON a\nx\n${section("b", "y")}`, /f:1: .*not closed/],
    ["RUN Shell\nDONE", /f:1: .*RUN <Executor> ON/],
    [section("a", "rm caf\xe9"), /f:2: .*UTF-8/],
  ])("refuses %j", (text, message) => {
    expect(() => parseHelper(Buffer.from(text, "latin1"), "f")).toThrow(message);
  });

  test("keeps a no-break space in a script", () => {
    expect(parseHelper(Buffer.from(section("a", "rm a\u00a0b")), "f").sections[0]?.body).toBe("rm a\u00a0b\n");
  });
});

test("the examples of the manual work", async () => {
  const page = readFileSync(new URL("../docs/helpers.md", import.meta.url), "utf8");
  const blocks = [...page.matchAll(/^```(\w+) ?(.*)\n([\s\S]*?)^```/gm)];
  const files = Object.fromEntries(blocks.filter((block) => block[2]).map((block) => [block[2], block[3]]));
  const home = folderOf(files, join(cluster.home, "helpers"));
  const examples = blocks.flatMap((block) => (block[2] ? [] : (block[3] ?? "").split(/^\$ /m).slice(1)));
  expect(examples).toHaveLength(9);
  const bin = tempFolder();
  symlinkSync(CTL, join(bin, "ctl"));
  const env = { ...process.env, CTL_HOME: dirname(home), PATH: `${bin}:${process.env.PATH}` };
  for (const example of examples) {
    const [line = "", ...shown] = example.trim().split("\n");
    const { status, stdout, stderr } = spawnSync("sh", ["-c", line], { env, encoding: "utf8" });
    expect({ line, status, stderr }).toEqual({ line, status: 0, stderr: "" });
    for (const part of shown) expect(stdout).toContain(part);
  }
}, 120_000);

test("arguments reach every section unchanged, and the first failure stops the helper", async () => {
  const show = `printf '[%s]' "$@"`;
  const files = { "a/b/index": section("mds control", show) + section("oss!oss[2]", `${show}; exit 3`) };
  const args = ["a b", "", "$(id) %h", "--help", "--", "'\n"];
  const top = section("control", "a b -- 'x y'", "Helpers") + section("oss", "echo late");
  const { code, stdout, stderr } = await helper({ ...files, top }, "top", "--json", "--", ...args);
  const expected = ["x y", ...args].map((arg) => `[${arg}]`).join("");
  expect(jsonLines(stdout).map((row) => [row.node, row.stdout])).toEqual(
    ["control", "mds1", "oss1"].map((node) => [node, expected]),
  );
  expect(stderr).toContain("stopped at a b, line 4");
  expect(code).toBe(3);
});

test.skipIf(spawnSync("python3", ["-V"]).status !== 0)("Python runs on nodes, and LocalPython here", async () => {
  const body = "import sys\nprint(sys.argv[1:])";
  const py = section("mds", body, "Python") + section("oss", body, "LocalPython");
  expect((await helper({ py }, "py", "--via", "local", "--", "a b")).stdout).toBe("mds1: ['a b']\ncontrol: ['a b']\n");
});

test.each([
  [{ x: section("control", "y", "Helpers"), y: section("control", "x", "Helpers") }, /y:2: .*itself: x -> y -> x/],
  [{ x: section("nowhere", "true") }, /x:4: ON nowhere/],
  [{ x: section("oss", "true", "shell") }, /x:4: .*case-sensitive/],
  [{ x: section("oss", "true", "Bad"), "executors/Bad.cjs": "module.exports = () => 1" }, /x:4: .*must return/],
])("a fault in a later section is found before anything runs: %#", async (files, message) => {
  const { code, stdout, stderr } = await helper({ ...files, x: section("oss", "echo ran") + files.x }, "x");
  expect({ code, stdout }).toEqual({ code: 2, stdout: "" });
  expect(stderr).toMatch(message);
});

test("a helper cannot call itself through a script", async () => {
  const again = section("control", `[ -z "$1" ] && '${process.execPath}' '${CTL}' helper again -- stop`);
  expect((await helper({ again }, "again")).stderr).toContain("calls itself: again -> again");
});

test("a broken file is reported while the others are listed", async () => {
  const files = { bad: "\nAuthor\n", good: "DESCRIPTION\nFine.\nMore.\nDONE\n", "good~": "junk" };
  const { stdout, stderr } = await helper(files, "--json");
  expect(jsonLines(stdout)).toContainEqual(expect.objectContaining({ name: "good", summary: "Fine." }));
  expect(stderr).toMatch(/^ctl: \S+\/bad:2: .*\n$/);
});

test("--on narrows a section, and a group named control is not this machine", async () => {
  const x = section("oss, mds", "echo hi");
  expect(sorted((await helper({ x }, "x", "--on", "mds1,OSS2,other")).stdout)).toEqual(["mds1: hi", "oss2: hi"]);
  await cluster.ctl(["group", "set", "control", "oss2"]);
  const { stdout } = await helper({ x: section("control", "echo hi") }, "x");
  await cluster.ctl(["group", "rm", "control"]);
  expect(stdout).toBe("oss2: hi\n");
});

test("completion offers the next word of a helper's name", async () => {
  const complete = async (line: string) => sorted((await runCtl(["__complete", "--", line])).stdout);
  expect(await complete("ctl helper ch")).toEqual(["check"]);
  expect(await complete("ctl helper -l root check ")).toEqual(["clock", "disk", "mtu", "versions"]);
});

test("Compare names the nodes that differ", async () => {
  const { code, stderr } = await helper({ x: section("@*", "echo $CTL_NODE | tr -d 0-9", "Compare") }, "x");
  expect({ code, stderr }).toEqual({ code: 1, stderr: "ctl: mds1: the output differs from the commonest\n" });
});

test("Ctrl-C stops the helper even if the section exits with 0", async () => {
  const x = section("mds", "trap 'exit 0' INT; echo up; while :; do sleep 1; done") + section("mds", "echo late");
  const child = cluster.spawn(["helper", "x"], { env: { CTL_HELPERS_PATH: folderOf({ x }) } });
  const outcome = outcomeOf(child);
  await once(child.stdout, "data");
  child.kill("SIGINT");
  expect(await outcome).toMatchObject({ code: 130, stdout: "mds1: up\n" });
});

test("ClusterShell's sample nodes are refused", async () => {
  const folder = folderOf({ "groups.conf": "[Main]\ndefault: s\n[s]\nmap: echo x\nall: echo 'example[4-6]'\n" });
  const conf = join(folder, "groups.conf");
  const { code, stderr } = await runCtl(["helper", "check", "disk", "--groupsconf", conf, "--via", "local"]);
  expect(stderr).toMatch(/sample groups.*--on NODES/);
  expect(code).toBe(2);
});

const DF = "echo head; case $1 in -Pi) echo 'd 9 9 0 95% /a b';; *) echo 'd 9 1 8 12% /a b';; esac";
test.each([
  ["disk", { df: DF }, 1, /12% of space {2}\/a b\n.*95% of inodes {2}\/a b {2}OVER 90%/],
  ["clock", { chronyc: "echo A,s,2,1.0,0.002,0,0,0,0,0,0,0,64,Normal" }, 0, /-0.002 s \(chrony\)/],
  ["clock", { chronyc: "echo 0,,0,0,0,0,0,0,0,0,1,1,0,Not synchronised" }, 1, /not synchronised/],
  ["clock", { ntpq: "echo '*s r 2 u 1 64 377 0.1 -900.0 0.1'" }, 1, /\+0.900 s \(ntpd\) {2}OVER/],
  ["clock", { date: "echo 1000.5" }, 1, /caller's clock.*OVER/],
  ["clock", {}, 0, /caller's clock/],
  ["versions", { uname: "echo $CTL_NODE" }, 1, /kernel n2/],
])("check %s with %j", async (name, programs, status, output) => {
  const stubs = Object.entries({ chronyc: "exit 1", ntpq: "exit 1", ...programs });
  const bin = folderOf(Object.fromEntries(stubs.map(([program, body]) => [program, `#!/bin/sh\n${body}\n`])));
  const env = { PATH: `${bin}:${process.env.PATH}` };
  const { code, stdout } = await runCtl(["helper", "check", name, "--on", "n[1-2]", "--via", "local"], { env });
  expect(stdout).toMatch(output);
  expect(code).toBe(status);
});
