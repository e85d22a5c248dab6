import { execFile } from "node:child_process";
import { buildSync } from "esbuild";
import { expect, test } from "vitest";
import { reasonToSkip } from "./sandbox.ts";

test("planted faults fail a real trial", { timeout: 600_000 }, async ({ skip }) => {
  const reason = reasonToSkip();
  if (reason) skip(reason);
  const outfile = ".cache/chaos-planted.cjs";
  buildSync({
    entryPoints: ["test/chaos/main.ts"],
    bundle: true,
    platform: "node",
    external: ["ssh2", "koffi"],
    outfile,
  });
  const { code, stdout } = await new Promise((resolve) => {
    const args = [outfile, "--plant", "--duration", "1s"];
    execFile(process.execPath, args, (error, stdout) => resolve({ code: error?.code, stdout }));
  });
  expect(stdout).toContain("VIOLATION twice run-planted: n1: started again");
  expect(stdout).toContain("VIOLATION overbooked job-");
  expect(code).toBe(1);
});
