import { execFile } from "node:child_process";
import { buildSync } from "esbuild";
import { beforeAll, expect, test } from "vitest";
import { reasonToSkip } from "./sandbox.ts";

const outfile = ".cache/chaos-planted.cjs";

beforeAll(() => {
  buildSync({
    entryPoints: ["test/chaos/main.ts"],
    bundle: true,
    platform: "node",
    external: ["ssh2", "koffi"],
    outfile,
  });
});

const chaos = (args, env = process.env) =>
  new Promise((resolve) => {
    execFile(process.execPath, [outfile, ...args], { env }, (error, stdout, stderr) =>
      resolve({ code: error?.code ?? 0, stdout, stderr }),
    );
  });

test("planted faults fail a real trial", { timeout: 600_000 }, async ({ skip }) => {
  const reason = reasonToSkip();
  if (reason) skip(reason);
  const { code, stdout } = await chaos(["--plant", "--duration", "1s"]);
  expect(stdout).toMatch(/^nats-server \d+\.\d+\.\d/);
  expect(stdout).toContain("VIOLATION twice run-planted: n1: started again");
  expect(stdout).toContain("VIOLATION overbooked job-");
  expect(code).toBe(1);
});

test.each([
  ["true", 2],
  ["", 0],
])("with CI=%j, a suite that cannot run says so and exits with %i", async (CI, code) => {
  expect(await chaos([], { PATH: "/nonexistent", CI })).toMatchObject({
    code,
    stderr: expect.stringContaining("it cannot run"),
  });
});
