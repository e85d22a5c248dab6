// Programs written against the release's library, with today's package in its place.
import { execFile } from "node:child_process";
import { cpSync, mkdirSync, readFileSync, symlinkSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { promisify } from "node:util";
import { afterAll, beforeAll, expect, test } from "vitest";
import { copyOfSource, ROOT } from "../support/build.ts";
import { type Cluster, startCluster, tempFolder } from "../support/cluster.ts";
import { compilePrograms, examplesIn } from "../support/examples.ts";
import { RELEASE_ROOT } from "./builds.ts";

/** The types of which a program makes values. Of the others it is given values. */
const MADE_BY_PROGRAMS = /Options$|^(Command|Limit|Prompter|Selection|Targets)$/;
const TYPE_ARGUMENTS: Record<string, string> = { Operation: "<string, number>" };

const app = tempFolder();
const examples = examplesIn(RELEASE_ROOT);
let cluster: Cluster;

const node = (...args: string[]) =>
  promisify(execFile)(process.execPath, args, {
    cwd: app,
    env: { ...process.env, CTL_HOME: cluster?.home, FORCE_COLOR: undefined },
  });

beforeAll(async () => {
  const today = copyOfSource();
  cpSync(join(ROOT, "dist/library.cjs"), join(today, "dist/library.cjs"));
  cpSync(join(ROOT, "dist/index.js"), join(today, "dist/index.js"));
  await node(join(today, "scripts/declarations.js"));
  mkdirSync(join(app, "node_modules"));
  symlinkSync(today, join(app, "node_modules/ctl-cluster"));
  symlinkSync(RELEASE_ROOT, join(app, "node_modules/released"));
  writeFileSync(join(app, "package.json"), '{ "type": "module" }');
  await compilePrograms(app, examples);
  cluster = await startCluster("n[1-2]");
});
afterAll(() => cluster?.stop());

/** Statements that compile only if today's declaration can stand in for the released one. */
function checksOf(kind: string, name: string): string[] {
  if (["class", "const", "function"].includes(kind)) return [`fits<typeof today.${name}, typeof released.${name}>();`];
  const [before, now] = ["released", "today"].map((build) => `${build}.${name}${TYPE_ARGUMENTS[name] ?? ""}`);
  if (!MADE_BY_PROGRAMS.test(name)) return [`fits<${now}, ${before}>();`, `fits<keyof ${before}, keyof ${now}>();`];
  return [`fits<${before}, ${now}>();`, `fits<keyof ${before}, keyof ${now}>();`];
}

test("every released declaration can be used as before", async () => {
  const text = readFileSync(join(RELEASE_ROOT, "dist/index.d.ts"), "utf8");
  const declared = [...text.matchAll(/^export (?:declare )?(\w+) (\w+)/gm)];
  const checks = declared.flatMap(([, kind = "", name = ""]) => checksOf(kind, name));
  expect(checks).toContain("fits<today.Cluster, released.Cluster>();");
  const code = `import type * as released from "released";
import type * as today from "ctl-cluster";
declare function fits<_Given extends Wanted, Wanted>(): void;
${checks.join("\n")}`;
  await compilePrograms(app, [{ name: "declarations", code }]);
});

test.each(examples)("$name of the release's manual prints what it did", async ({ name, prints }) => {
  expect(await node(`${name}.js`)).toEqual({ stdout: prints, stderr: "" });
});
