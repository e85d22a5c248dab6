// A build from one Node, run by the others. `.ci/run nodes` fetches them and runs this.
import { execFile } from "node:child_process";
import { readFileSync, writeFileSync } from "node:fs";
import { dirname, join } from "node:path";
import { promisify } from "node:util";
import { beforeAll, describe, expect, test } from "vitest";
import { copyOfBuild, copyOfSource, ROOT } from "../support/build.ts";
import { tempFolder } from "../support/folder.ts";

const NODES = {
  "this machine's": process.execPath,
  "the old": join(ROOT, ".cache/newest/node-old/bin/node"),
  "the newest LTS": join(ROOT, ".cache/newest/node-lts/bin/node"),
};

function withNode(node: string, home = tempFolder()) {
  const env = { ...process.env, PATH: `${dirname(node)}:${process.env.PATH}`, CTL_HOME: home };
  return (...args: string[]) => promisify(execFile)(node, args, { env });
}

describe.each(Object.entries(NODES))("built by %s Node", (_, builder) => {
  let built: string;
  beforeAll(async () => {
    built = copyOfSource();
    await withNode(builder)(join(built, "scripts/build.js"));
  });
  const others = Object.entries(NODES).filter(([, node]) => node !== builder);

  test.each(others)("%s Node runs it without its caches, and then writes its own", async (_, node) => {
    const dist = copyOfBuild(built);
    const cache = () => readFileSync(join(dist, "pieces/run.pack.js.cache"));
    const run = () => withNode(node)(join(dist, "ctl.cjs"), "run", "n1", "--via", "local", "--", "echo hi");
    const foreign = cache();
    expect(await run()).toEqual({ stdout: "n1: hi\n", stderr: "" });
    expect(cache().equals(foreign)).toBe(false);
    // Just after a renewal there is no other, as there is none for an account that does not own the files.
    writeFileSync(join(dist, "pieces/run.pack.js.cache"), foreign);
    expect(await run()).toEqual({ stdout: "n1: hi\n", stderr: "" });
    expect(cache().equals(foreign)).toBe(true);
  });

  test.each(others)("%s Node runs a cluster with it", async (_, node) => {
    const executable = join(copyOfBuild(built), "ctl.cjs");
    const inHome = withNode(node);
    const ctl = (...args: string[]) => inHome(executable, ...args);
    await ctl("dev", "up", "n1");
    try {
      expect(await ctl("run", "n1", "--via", "bus", "--", "echo hi")).toEqual({ stdout: "n1: hi\n", stderr: "" });
      const job = (await ctl("submit", "--", "echo", "queued")).stdout.trim();
      await ctl("job", "wait", job);
      expect(await ctl("job", "logs", job)).toEqual({ stdout: "queued\n", stderr: "" });
    } finally {
      await ctl("dev", "down");
    }
  });
});
