import { spawnSync } from "node:child_process";
import { readFileSync } from "node:fs";
import { fileURLToPath } from "node:url";
import { expect, test } from "vitest";

const unit = (daemon: string) => fileURLToPath(new URL(`../deploy/units/ctl-${daemon}.service`, import.meta.url));
const analyzerIsMissing = spawnSync("systemd-analyze", ["--version"]).status !== 0;

test.skipIf(analyzerIsMissing).each(["broker", "controller", "agent"])(
  "systemd-analyze, where installed, has no complaint about the %s's unit",
  (daemon) => {
    const { status, stderr } = spawnSync("systemd-analyze", ["verify", unit(daemon)], { encoding: "utf8" });
    // It also reports on the machine's own units.
    expect([status, stderr.split("\n").filter((line) => line.includes("ctl-"))]).toEqual([0, []]);
  },
);

test("the agent's unit spares the keeper, and restarts slowly", () => {
  const text = readFileSync(unit("agent"), "utf8");
  expect(text).toMatch(/^KillMode=process$/m);
  expect(Number(/^RestartSec=(\d+)s$/m.exec(text)?.[1])).toBeGreaterThanOrEqual(10);
});
