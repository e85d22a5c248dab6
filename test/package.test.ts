// The package as users get it: packed, and installed outside the checkout.
import { execFile } from "node:child_process";
import { mkdirSync, readdirSync, readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { promisify } from "node:util";
import { afterAll, beforeAll, beforeEach, expect, test } from "vitest";
import { copyOfSource, ROOT } from "./support/build.ts";
import { type Cluster, startCluster, tempFolder } from "./support/cluster.ts";
import { compilePrograms, examplesIn } from "./support/examples.ts";

const folder = tempFolder();
const app = join(folder, "app");
const installed = join(app, "node_modules/ctl-cluster");
const examples = examplesIn(ROOT);
let cluster: Cluster;
let offline = false;

// The outer npm's variables would point the inner one at the checkout.
const env = Object.fromEntries(
  Object.entries(process.env).filter(([name]) => !/^npm_(config_local|package|life)/.test(name)),
);
const sh = (program: string, args: string[], cwd = app) =>
  promisify(execFile)(program, args, { cwd, env: { ...env, CTL_HOME: cluster?.home, FORCE_COLOR: undefined } });

beforeAll(async () => {
  // Packing builds, so it needs a copy.
  const copy = copyOfSource();
  mkdirSync(app);
  writeFileSync(join(app, "package.json"), '{ "type": "module" }');
  await sh("npm", ["pack", "--pack-destination", app], copy);
  const tarball = readdirSync(app).find((name) => name.endsWith(".tgz"));
  // Without install scripts, nothing can have been compiled.
  const flags = [
    "--prefer-offline",
    "--ignore-scripts",
    "--no-audit",
    "--no-fund",
    "--fetch-retries=0",
    "--fetch-timeout=20000",
  ];
  await sh("npm", ["install", ...flags, `./${tarball}`]).catch((error) => {
    offline = /ENOTFOUND|EAI_AGAIN|ECONNREFUSED|ENETUNREACH|ETIMEDOUT|FETCH_ERROR|ENOTCACHED/.test(error.stderr);
    if (!offline) throw error;
  });
  if (offline) return;
  cluster = await startCluster("n[1-2]");
  await compilePrograms(app, examples);
}, 300_000);
beforeEach(({ skip }) => skip(offline, "the package registry cannot be reached"));
afterAll(() => cluster?.stop());

test.each(examples)("$name of docs/library.md compiles, and prints what it says", async ({ name, prints }) => {
  expect(await sh(process.execPath, [`${name}.js`])).toEqual({ stdout: prints, stderr: "" });
});

const VALUES =
  "CtlError DeniedError MessageError NoAnswerError NodeSet NodeSetError UnavailableError UsageError connect joinRun";
const TYPES = `Cluster Command CommandOptions ConnectOptions ConnectedEvent Copy CopyEvent CopyOptions CopyResult EndedEvent
  ExecOptions Job JobLogEvent JobLogOptions JobResult Limit LostEvent Message MessageErrorCode NodeEvent NodeInfo NodeResult
  Operation OutputEvent ProcessOptions ProgressEvent Prompter PullOptions PushOptions Rank ReachOptions Run RunEvent RunOptions
  RunResult Selection SessionInfo SessionLogOptions SessionOptions SessionStartOptions Sessions StartedEvent Status
  SubmitOptions Targets TransportName WaitOptions`;

test("exactly the promised names are exported, each with a comment", async () => {
  const text = readFileSync(join(installed, "dist/index.d.ts"), "utf8");
  const declared = [...text.matchAll(/(\*\/\n)?^export (?:declare )?\w+ (\w+)/gm)];
  expect(new Set(declared.map(([, , name]) => name))).toEqual(new Set(`${VALUES} ${TYPES}`.split(/\s+/)));
  expect(declared.filter(([, comment]) => !comment)).toEqual([]);
  expect(text).not.toMatch(/\bimport\b|\bwire\./);
  for (const load of ['import("ctl-cluster")', 'Promise.resolve(require("ctl-cluster"))']) {
    const script = `${load}.then((all) => console.log(Object.keys(all).sort().join(" ")))`;
    expect((await sh(process.execPath, ["-e", script])).stdout).toBe(`${VALUES}\n`);
  }
});

test("the installed ctl runs a command, with the code caches that it came with", async () => {
  const outcome = await sh(join(app, "node_modules/.bin/ctl"), ["run", "n1", "-n", "--", "echo hi"]);
  expect(outcome).toEqual({ stdout: "n1: hi\n", stderr: "" });
  expect(readdirSync(join(installed, "dist"))).not.toContain("compiled");
});

test("the installed ctl starts a cluster of its own", async () => {
  const own = (...args: string[]) => sh("env", [`CTL_HOME=${join(folder, "home")}`, "node_modules/.bin/ctl", ...args]);
  await own("dev", "up", "m1");
  try {
    expect((await own("run", "m1", "-n", "--", "echo hi")).stdout).toBe("m1: hi\n");
  } finally {
    await own("dev", "down");
  }
});
