import { readFileSync, statfsSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { expect, onTestFinished, test, vi } from "vitest";
import { FreeDisk } from "../agent/jobs/free-disk.ts";
import { parseResources } from "../agent/jobs/resources.ts";
import { measureScore } from "../agent/score.ts";
import { tempFolder, until } from "./support/cluster.ts";

test("free space is in bytes, and a missing path or a device that holds no file system has none", async () => {
  const [disk, folder] = [new FreeDisk(), tempFolder()];
  disk.watch(["/nonexistent", "/dev/null", folder]);
  const free = await until(() => disk.read().then((free) => folder in free && free));
  const { bavail, bsize } = statfsSync(folder);
  expect(Object.keys(free)).toEqual([folder]);
  expect(free[folder] / (bavail * bsize)).toBeCloseTo(1, 0);
});

test("a measurement that hangs is neither waited for nor repeated", async () => {
  const folder = tempFolder();
  writeFileSync(join(folder, "df"), '#!/bin/sh\necho $$ >>"$0.pids"; exec sleep 300\n', { mode: 0o755 });
  writeFileSync(join(folder, "df.pids"), "");
  vi.stubEnv("PATH", `${folder}:${process.env.PATH}`);
  onTestFinished(() => void vi.unstubAllEnvs());
  const disk = new FreeDisk();
  disk.watch(["/"]);
  expect([await disk.read(), await disk.read()]).toEqual([{}, {}]);
  const pids = (await until(() => readFileSync(join(folder, "df.pids"), "utf8"))).trim().split("\n");
  for (const pid of pids) process.kill(Number(pid));
  expect(pids).toHaveLength(1);
});

test("resources are named counts", () => {
  expect(parseResources(["GPU=4, fpga=0", "nic=2"])).toEqual({ gpu: 4, fpga: 0, nic: 2 });
  for (const bad of ["gpu", "gpu=-1", "=1", "cpus=4", "gpu=1,gpu=2"])
    expect(() => parseResources([bad])).toThrow("bad resource");
});

test("the score is a number above 0", async () => {
  const score = await measureScore();
  expect(Number.isInteger(score) && score > 1).toBe(true);
});
