import { once } from "node:events";
import { join } from "node:path";
import { expect, onTestFinished, test } from "vitest";
import { Watchdog } from "../../agent/keeper/watchdog.ts";
import { wire } from "../../proto/messages.ts";
import { isAlive, spawnCtl, tempFolder, until } from "../support/cluster.ts";
import { gatedNode } from "../support/job-node.ts";
import { RELEASE } from "./builds.ts";

const { State } = wire.AttemptNews;

test("a released keeper that is stopped gets no start, and probes do not keep it from leaving", async () => {
  const folder = tempFolder();
  const keeper = spawnCtl(["keeper", "--state-dir", join(folder, "state"), "--idle", "2s"], { executable: RELEASE });
  await once(keeper.stdout, "data");
  const { stateDir, start, newsOf, keeper: pid, ran, open } = await gatedNode(folder);
  expect(pid).toBe(keeper.pid);
  keeper.kill("SIGSTOP");
  start("b", "echo b >>ran");
  await newsOf("b", State.DECLINED);
  open();
  keeper.kill("SIGCONT");
  await newsOf("a", State.ENDED);
  const probing = setInterval(() => Watchdog.of(stateDir).probe(), 100);
  onTestFinished(() => clearInterval(probing));
  await until(() => !isAlive(pid));
  expect(ran()).toBe("");
});
