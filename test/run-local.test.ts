import { describe, expect, test } from "vitest";
import { outputCases } from "./cases/output.ts";
import { stoppingCases } from "./cases/stopping.ts";
import { tempFolder } from "./support/folder.ts";
import { siteOf } from "./support/site.ts";

const site = siteOf({ transport: "local", flags: ["--via", "local"] });
// A local command inherits the caller's variables, so the shared cases' probe for a leak is left out.
const withoutProbe = { ...site, json: (args, options) => site.json(args, { ...options, env: {} }) };

describe("output and input", () => outputCases(() => withoutProbe));
describe("exit status and stopping", () => stoppingCases(() => site));

test("placeholders are filled in once, in a line and in words", async () => {
  const print = async (...words) => (await site.json(["run", "a,b", "--", ...words])).rows.map((row) => row.stdout);
  expect(await print("echo %h %host %n %rank %%h 5%s")).toEqual(["a a 0 0 %h 5%s\n", "b b 1 1 %h 5%s\n"]);
  expect(await print("echo", "%h-bmc", "%%%n")).toEqual(["a-bmc %0\n", "b-bmc %1\n"]);
});

test("the command has the caller's folder and variables", async () => {
  const cwd = tempFolder();
  const { stdout } = await site.ctl(["run", "a", "--", "echo $PWD $MINE"], { cwd, env: { MINE: "x" } });
  expect(stdout).toBe(`a: ${cwd} x\n`);
});

test("another account is refused, not ignored", async () => {
  expect((await site.json(["run", "a", "-l", "daemon", "--", "true"])).rows).toMatchObject([{ status: "denied" }]);
});

test("--max-fail holds for the nodes beyond the default fanout", async () => {
  const { rows } = await site.json(["run", "n[1-150]", "--max-fail", "0", "--", "false"]);
  expect(rows.slice(64).map(({ status }) => status)).toEqual(Array(86).fill("skipped"));
});
