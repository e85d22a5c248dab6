import { execFileSync } from "node:child_process";
import { closeSync, mkdirSync, mkdtempSync, openSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { expect, onTestFinished, test } from "vitest";
import { ProcessReader } from "./reader.ts";
import { Sampler } from "./sampler.ts";
import { hidesProcesses } from "./system.ts";

test("a process that has gone, or whose file hangs, is left out", async () => {
  const root = mkdtempSync(join(tmpdir(), "ctl-proc-"));
  for (const pid of ["1", "2", "4"]) mkdirSync(join(root, pid));
  for (const pid of ["1", "4"]) writeFileSync(join(root, pid, "cmdline"), `command ${pid}`);
  execFileSync("mkfifo", [join(root, "2/cmdline")]);
  onTestFinished(() => {
    closeSync(openSync(join(root, "2/cmdline"), "r+"));
    rmSync(root, { recursive: true });
  });
  const files = await new ProcessReader(root).read([1, 2, 3, 4], "cmdline");
  expect(files.map(({ text }) => text)).toEqual(["command 1", "command 4"]);
});

test.for([
  ["rw,relatime", false],
  ["rw,hidepid=0", false],
  ["rw,hidepid=2", true],
  ["rw,gid=4,hidepid=invisible", true],
] as const)("/proc mounted %s", ([options, hidden]) => {
  expect(hidesProcesses(`sysfs /sys sysfs rw 0 0\nproc /proc proc ${options} 0 0\n`)).toBe(hidden);
});

test("under hidepid an account sees only its own processes", async () => {
  const pidsOf = async (onlyOf?: number) =>
    (await new Sampler(new ProcessReader(), { rows: 1e6, filter: "", onlyOf }).sample()).rows.map(({ pid }) => pid);
  expect(await pidsOf(process.geteuid?.())).toContain(process.pid);
  expect(await pidsOf(3_999_999)).toEqual([]);
});
