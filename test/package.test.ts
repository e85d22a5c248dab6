// The package as users get it: packed, and installed outside the checkout.
import { execFile } from "node:child_process";
import { mkdirSync, readdirSync, readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { promisify } from "node:util";
import { afterAll, beforeAll, beforeEach, expect, test } from "vitest";
import { copyOfSource, ROOT } from "./support/build.ts";
import { type Cluster, startCluster, tempFolder } from "./support/cluster.ts";

const folder = tempFolder();
const app = join(folder, "app");
const installed = join(app, "node_modules/ctl-cluster");
const examples = [...readFileSync(join(ROOT, "docs/library.md"), "utf8").matchAll(/^```ts\n(.*?)^```/gms)].map(
  ([, code], index) => ({ name: `example${index + 1}`, code }),
);
let cluster: Cluster;
let offline = false;

// The outer npm's variables would point the inner one at the checkout.
const env = Object.fromEntries(
  Object.entries(process.env).filter(([name]) => !/^npm_(config_local|package|life)/.test(name)),
);
const sh = (program: string, args: string[], cwd = app) =>
  promisify(execFile)(program, args, { cwd, env: { ...env, CTL_HOME: cluster?.home, FORCE_COLOR: undefined } });

function programOf(code: string): string {
  if (code.includes("connect()")) return code;
  const imports = code.match(/^import .*\n/gm)?.join("") ?? "";
  const body = code.replace(/^import .*\n/gm, "");
  return `${imports}import { connect } from "ctl-cluster";
const cluster = await connect();\ntry {\n${body}} finally {\nawait cluster.close();\n}`;
}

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
  for (const { name, code } of examples) writeFileSync(join(app, `${name}.ts`), programOf(code));
  const compilerOptions = {
    strict: true,
    module: "nodenext",
    target: "es2022",
    types: ["node"],
    typeRoots: [join(ROOT, "node_modules/@types")],
  };
  writeFileSync(join(app, "tsconfig.json"), JSON.stringify({ compilerOptions }));
  await sh(join(ROOT, "node_modules/.bin/tsc"), []).catch((error) => expect.fail(error.stdout));
}, 300_000);
beforeEach(({ skip }) => skip(offline, "the package registry cannot be reached"));
afterAll(() => cluster?.stop());

test.each(examples)("$name of docs/library.md compiles, and prints what it says", async ({ name, code }) => {
  const said = code.match(/^\/\/ .*\n/gm)?.map((line) => line.slice(3));
  expect(await sh(process.execPath, [`${name}.js`])).toEqual({ stdout: said?.join(""), stderr: "" });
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

test("the installed ctl runs a command, also with the code cache of another Node version", async () => {
  const run = () => sh(join(app, "node_modules/.bin/ctl"), ["run", "n1", "-n", "--", "echo hi"]);
  expect(await run()).toEqual({ stdout: "n1: hi\n", stderr: "" });
  const caches = readdirSync(join(installed, "dist/pieces")).filter((name) => name.endsWith(".cache"));
  expect(caches).not.toEqual([]);
  for (const file of caches.map((name) => join(installed, "dist/pieces", name))) {
    // Bytes 4 to 7 are the hash of V8's version. What follows the header would crash a V8 that believed it.
    writeFileSync(file, readFileSync(file).fill(1, 4, 8).fill(255, 64));
  }
  expect(await run()).toEqual({ stdout: "n1: hi\n", stderr: "" });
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
