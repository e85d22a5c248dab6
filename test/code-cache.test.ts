// Code caches that V8 would accept and must not get. test/versions/nodes.test.ts has those of other Nodes.
import { spawnSync } from "node:child_process";
import { chownSync, existsSync, readdirSync, readFileSync, statSync, utimesSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { beforeEach, expect, test } from "vitest";
import { copyOfBuild } from "./support/build.ts";

const RUN = ["run", "n1", "--via", "local", "--", "echo hi"];
const WORKS = { status: 0, stdout: "n1: hi\n", stderr: "" };
let dist: string;

beforeEach(() => {
  dist = copyOfBuild();
});

function ctl(args: string[], env: NodeJS.ProcessEnv = {}) {
  const options = { env: { ...process.env, CTL_HOME: dist, ...env }, encoding: "utf8" } as const;
  const { status, stdout, stderr } = spawnSync(process.execPath, [join(dist, "ctl.cjs"), ...args], options);
  return { status, stdout, stderr };
}

const piece = (name: string) => join(dist, "pieces", name);
const change = (name: string, edit: (bytes: Buffer) => Buffer | string) =>
  writeFileSync(piece(name), edit(readFileSync(piece(name))));
const zeroTheMiddle = (bytes: Buffer) => bytes.fill(0, bytes.length >> 2, bytes.length >> 1);
const written = () => statSync(piece("run.pack.js.cache")).mtimeMs;

/** Whether V8 took a cache, for each file that a run reads. */
function cachesTaken(): boolean[] {
  const spy = join(dist, "spy.cjs");
  writeFileSync(
    spy,
    `const vm = require("node:vm");
    vm.Script = class extends vm.Script {
      constructor(...args) { super(...args); console.error(String(this.cachedDataRejected === false)); }
    };`,
  );
  const { stderr } = ctl(RUN, { NODE_OPTIONS: `--require ${spy}` });
  return [...new Set(stderr.trim().split("\n"))].map((line) => line === "true");
}

test("a copy of the build uses its caches, and writes nothing", () => {
  const before = [readdirSync(dist), written()];
  expect(ctl(RUN)).toEqual(WORKS);
  expect([readdirSync(dist), written()]).toEqual(before);
  expect(cachesTaken()).toEqual([true]);
});

test("caches with a stretch of zeros are not used, and are written again", () => {
  for (const name of readdirSync(piece("."))) if (name.endsWith(".cache")) change(name, zeroTheMiddle);
  expect(ctl(RUN)).toEqual(WORKS);
  expect(cachesTaken()).toEqual([true]);
});

test("a source that changed and kept its length is run, not its old cache", () => {
  change("main.js", (bytes) => bytes.toString().replace("show stack traces", "SHOW STACK TRACES"));
  expect(ctl(["--help"]).stdout).toContain("SHOW STACK TRACES");
});

test("caches are written again at most once in a while, and ctl works meanwhile", () => {
  writeFileSync(join(dist, "compiled"), "");
  const whole = readFileSync(piece("run.pack.js.cache"));
  for (const length of [0, 7, 4096, whole.length - 1]) {
    writeFileSync(piece("run.pack.js.cache"), whole.subarray(0, length));
    expect(ctl(RUN)).toEqual(WORKS);
    expect(statSync(piece("run.pack.js.cache")).size).toBe(length);
  }
  // As after the clock was set back.
  const later = new Date(Date.now() + 86_400_000);
  utimesSync(join(dist, "compiled"), later, later);
  expect(cachesTaken()).toEqual([true]);
});

test.each(["--no-node-snapshot", "--max-old-space-size=200"])(
  "NODE_OPTIONS=%s leaves the caches as they are",
  (flag) => {
    const before = written();
    expect(ctl(RUN, { NODE_OPTIONS: flag })).toEqual(WORKS);
    expect(written()).toBe(before);
  },
);

test.skipIf(process.getuid?.() !== 0)("root writes nothing into another account's installation (needs root)", () => {
  change("run.pack.js.cache", zeroTheMiddle);
  chownSync(piece("."), 65534, 65534);
  const before = written();
  expect(ctl(RUN)).toEqual(WORKS);
  expect([written(), existsSync(join(dist, "compiled"))]).toEqual([before, false]);
});
