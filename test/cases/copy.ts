import { execFileSync } from "node:child_process";
import { randomBytes } from "node:crypto";
import * as fs from "node:fs";
import { userInfo } from "node:os";
import { join, relative } from "node:path";
import { expect, test } from "vitest";
import { outcomeOf } from "../support/ctl.ts";
import { tempFolder } from "../support/folder.ts";
import type { Site } from "../support/site.ts";
import { until } from "../support/until.ts";

const raw = (path: string) => Buffer.from(path, "latin1");
const read = (path: string) => fs.readFileSync(path, "utf8");

/** Everything in a tree, by path; `stamps` adds modes and times. */
export function snapshot(root: string, stamps = false, path = "") {
  const full = raw(root + path);
  const stats = fs.lstatSync(full);
  if (stats.isSymbolicLink()) return { [path]: `-> ${fs.readlinkSync(full, "latin1")}` };
  const stamp = stamps ? `${stats.mode.toString(8)} ${Math.floor(stats.mtimeMs / 1000)} ` : "";
  if (stats.isFile()) return { [path]: stamp + fs.readFileSync(full, "base64") };
  const below = fs.readdirSync(full, "latin1").map((name) => snapshot(root, stamps, `${path}/${name}`));
  return Object.assign({ [path]: `${stamp}folder` }, ...below);
}

export function oddTree(): string {
  const tree = join(tempFolder(), "tree");
  for (const folder of ["empty", "sub/deep", "-d \n\xff"]) fs.mkdirSync(raw(`${tree}/${folder}`), { recursive: true });
  const names = [
    "a b",
    "it's",
    '"q"',
    "two\nlines",
    "end\n",
    "-rf",
    "-",
    "caf\xe9",
    "\xc3\xa9",
    "b\\n",
    "$(x)`y`*",
    "%h",
  ];
  for (const name of [...names, "sub/deep/f", "-d \n\xff/\xfe", `sub/${"n".repeat(250)}`]) {
    fs.writeFileSync(raw(`${tree}/${name}`), name);
  }
  fs.writeFileSync(`${tree}/nothing`, "");
  fs.writeFileSync(`${tree}/large`, randomBytes(1_200_003), { mode: 0o750 });
  fs.linkSync(`${tree}/a b`, `${tree}/hard`);
  fs.symlinkSync("/missing", `${tree}/dangling`);
  fs.symlinkSync("../x", `${tree}/sub/up`);
  fs.symlinkSync(raw("-\xff\n"), raw(`${tree}/\xfd`));
  fs.chmodSync(`${tree}/sub`, 0o750);
  for (const path of ["large", "sub", "."]) fs.utimesSync(`${tree}/${path}`, 1e9, 1e9);
  return tree;
}

export function sparse(size: number): string {
  const file = join(tempFolder(), "big");
  fs.writeFileSync(file, "");
  fs.truncateSync(file, size);
  return file;
}

/** Starts to replace a file with a large one, and returns once the node is writing. */
export async function halfWay(site: Site, nodes = "n1", size = 2 ** 32, flags: string[] = []) {
  const [source, dest] = [sparse(size), tempFolder()];
  fs.writeFileSync(`${dest}/big`, "old");
  const child = site.spawn(["push", nodes, source, "--dest", dest, ...flags]);
  const outcome = outcomeOf(child);
  await until(() => fs.readdirSync(dest).some((name) => fs.existsSync(`${dest}/${name}/0/big`)));
  const expectOld = async () => {
    await until(() => fs.readdirSync(dest).length === 1);
    expect(read(`${dest}/big`)).toBe("old");
  };
  return { source, dest, child, outcome, expectOld };
}

/** What push and pull must do on every transport. The nodes share this machine's file system. */
export function copyCases(site: () => Site): void {
  test("a pushed tree is the same tree, and pushing it again sends only what changed", async () => {
    const [tree, dest] = [oddTree(), join(tempFolder(), "new name")];
    const push = () => site().json(["push", "n[1-3]", tree, "-p", "--dest", dest]);
    const first = await push();
    expect([first.code, first.stderr]).toEqual([0, ""]);
    expect(first.rows[2]).toMatchObject({ node: "n3", status: "ok", transport: site().transport, files: 21 });
    expect(snapshot(dest)).toEqual(snapshot(tree));
    const large = fs.readFileSync(`${tree}/large`);
    large[1_000_000] ^= 1;
    fs.writeFileSync(`${tree}/large`, large);
    fs.utimesSync(`${tree}/large`, 1e9, 1e9);
    fs.writeFileSync(`${tree}/sub/deep/f`, "sub/deep/g");
    expect((await push()).rows[0]).toMatchObject({ status: "ok", files: 2, bytes: 1_200_013, unchanged: 19 });
    expect(snapshot(dest, true)).toEqual(snapshot(tree, true));
  });

  test("--dest is a folder, a new folder or a new name, from the account's home", async () => {
    const [from, to] = [tempFolder(), tempFolder()];
    fs.mkdirSync(`${from}/t`);
    for (const name of ["f", "t/g"]) fs.writeFileSync(`${from}/${name}`, "x");
    const push = (...args) => site().ctl(["push", "n1", ...args], { cwd: from });
    const home = fs.realpathSync((await site().json(["run", "n1", "--", "echo $HOME"])).rows[0].stdout.trim());
    expect((await push("f", "--dest", relative(home, `${to}/h`))).stdout).toBe("n1: 1 file copied (1B), 0 unchanged\n");
    await push("t", "--dest", to);
    await push("f", "t", "--dest", `${to}/new/`);
    expect(Object.keys(snapshot(to)).join(" ")).toBe(" /h /new /new/f /new/t /new/t/g /t /t/g");
    const missing = await push("f", "--dest", `${to}/no/f`);
    expect([missing.code, missing.stderr]).toEqual([1, expect.stringContaining(`there is no folder ${to}/no`)]);
    expect((await push("f", "t")).stdout).toBe("n1: 0 files copied (0B), 2 unchanged\n");
    expect((await push("absent")).code).toBe(2);
  });

  test("without -p, a replaced file keeps its owner and mode, and a new one obeys the umask", async () => {
    const [from, to] = [tempFolder(), tempFolder()];
    for (const name of ["old", "new"]) fs.writeFileSync(`${from}/${name}`, "new");
    fs.chmodSync(`${from}/new`, 0o4777);
    fs.writeFileSync(`${to}/old`, "old", { mode: 0o640 });
    if (userInfo().uid === 0) fs.chownSync(`${to}/old`, 12, 34);
    const { uid, gid, mode, ino } = fs.statSync(`${to}/old`);
    await site().ctl(["push", "n1", `${from}/.`, "--dest", to]);
    const umask = Number.parseInt((await site().json(["run", "n1", "--", "umask"])).rows[0].stdout, 8);
    expect(snapshot(to)).toEqual(snapshot(from));
    expect(fs.statSync(`${to}/old`)).toMatchObject({ uid, gid, mode });
    expect(fs.statSync(`${to}/old`).ino).not.toBe(ino);
    expect(fs.statSync(`${to}/new`).mode & 0o7777).toBe(0o777 & ~umask);
  });

  test.each(["SIGINT", "SIGKILL"] as const)("%s to ctl leaves the old file and nothing else", async (signal) => {
    const { child, outcome, expectOld } = await halfWay(site());
    child.kill(signal);
    expect((await outcome).code).toBe(signal === "SIGINT" ? 130 : null);
    await expectOld();
  });

  test("a source that changes while it is read is an error", async () => {
    const { source, outcome, expectOld } = await halfWay(site());
    fs.truncateSync(source, 10);
    expect(await outcome).toMatchObject({
      code: 1,
      stderr: expect.stringContaining("changed while it was being read"),
    });
    await expectOld();
  });

  test("pull writes name.NODE, and a missing source fails", async () => {
    const [tree, dest] = [oddTree(), join(tempFolder(), "made")];
    const pull = (...sources) => site().json(["pull", "n[1-2]", ...sources, "-p", "--dest", dest]);
    const first = await pull(tree, `${tree}/b\\n`);
    expect([first.stderr, first.rows[1]]).toMatchObject(["", { status: "ok", files: 22, unchanged: 0 }]);
    expect(snapshot(`${dest}/tree.n2`, true)).toEqual(snapshot(tree, true));
    expect(read(`${dest}/b\\n.n1`)).toBe("b\\n");
    expect((await pull(tree)).rows[0]).toMatchObject({ status: "ok", files: 0, unchanged: 21 });
    const missing = await pull(`${tree}/absent`);
    expect([missing.code, missing.rows[0].error]).toEqual([1, `${tree}/absent: no such file or folder`]);
    execFileSync("mkfifo", [`${tree}/pipe`]);
    expect((await pull(tree)).rows[0].error).toContain("not a file, folder or link");
    expect(fs.readdirSync(dest)).toEqual(["b\\n.n1", "b\\n.n2", "tree.n1", "tree.n2"]);
  });
}
