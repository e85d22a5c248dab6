import { spawnSync } from "node:child_process";
import { readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { describe, expect, test } from "vitest";
import { jsonLines, runCtl } from "./support/ctl.ts";
import { tempFolder } from "./support/folder.ts";

const fold = (input, ...args) => runCtl(["fold", ...args], { input });
const SAVED = "n10: a\nn2: a\nn1: a\nm: z: y\nn10: b\nn2: c\nn1: b\nn[3-4]: a\nn[3-4]:\r\n n5 : a\nn5: c\nn5: d\nn2: e";

describe.skipIf(spawnSync("clubak", ["--version"]).status !== 0)("beside clubak, where it is installed", () => {
  async function compare(input, args) {
    const theirs = spawnSync("clubak", args, { input, encoding: "latin1" });
    const ours = await fold(input, ...args);
    expect([ours.stdoutBytes.toString("latin1"), ours.code]).toEqual([theirs.stdout, theirs.status]);
  }

  test.each([
    "",
    "-b",
    "-cq",
    "-L",
    "-BL",
    "-bN",
    "-T",
    "-TL",
    "-bFv",
    "--diff",
    "--diff --color=always",
    "-b --color=always",
    "--interpret-keys=never",
    "--diff -L",
    "-FT",
  ])("%j", (args) => compare(SAVED, args.split(" ").filter(Boolean)));
  test.each([
    ["a => 1\nb => 1\n", ["-b", "-S", "=>"]],
    [Buffer.from("n1: caf\xe9\0\nn2: caf\xe9\0\n", "latin1"), ["-b"]],
    ["n[1: x\nn2: y\n", ["-b"]],
    ["n[1: x\n", ["--interpret-keys=always"]],
    ["n1: x\nno separator\n", []],
    ["", ["-b"]],
  ])("%j with %j", compare);

  test("-r", async () => {
    const conf = join(tempFolder(), "groups.conf");
    writeFileSync(conf, "[Main]\ndefault: s\n[s]\nmap: echo 'n[3-4]'\nlist: echo pair\n");
    for (const more of [[], ["-s", "s"], ["-Gs", "s"]]) await compare(SAVED, ["-r", "--groupsconf", conf, ...more]);
  });
});

test("a file reads the same however it was saved", async () => {
  const text = "\ufeffn1: é\r\n\r\nn2: é\r\n";
  for (const input of [Buffer.from(text), Buffer.from(text, "utf16le")])
    expect(jsonLines((await fold(input, "-b", "--json")).stdout)).toEqual([
      { nodes: "n[1-2]", count: 2, stdout: " é\n" },
    ]);
});

test("a bad line is named", async () => {
  expect(await fold("n1: x\n: y\n")).toMatchObject({
    code: 1,
    stderr: expect.stringMatching(/line 2 .*names no node/),
  });
});

test("the tree credits no node with lines after its last", async () => {
  expect((await fold("n1:a\nn2:a\nn2:b\n", "-TL")).stdout).toBe("n[1-2]:\na\nn2:\n  b\n");
});

test("--outdir writes inside its folder only", async () => {
  const folder = join(tempFolder(), "out");
  expect((await fold("n1:a\nn1:b\n", "--outdir", folder)).code).toBe(0);
  expect(readFileSync(join(folder, "n1"), "utf8")).toBe("a\nb\n");
  expect(await fold("../x:a\n", "--outdir", folder)).toMatchObject({
    code: 1,
    stderr: expect.stringMatching(/its name/),
  });
});
