import { execFileSync } from "node:child_process";
import { mkdirSync } from "node:fs";
import { join } from "node:path";
import { expect, onTestFinished, test } from "vitest";
import { jsonLines, startCluster, tempFolder, until } from "./support/cluster.ts";
import { cannotMount, usePrivateMounts } from "./support/disk.ts";
import { scrape } from "./support/scrape.ts";

test.skipIf(cannotMount)("a mount that a later one hides is no error, and a read-only one is marked", async () => {
  usePrivateMounts();
  const outer = join(tempFolder(), "outer");
  const inner = join(outer, "inner");
  mkdirSync(inner, { recursive: true });
  execFileSync("mount", ["-n", "-t", "tmpfs", "-o", "size=1m", "none", inner]);
  execFileSync("mount", ["-n", "-t", "tmpfs", "-o", "size=1m,ro", "none", outer]);
  onTestFinished(() => void execFileSync("sh", ["-c", 'umount -n "$0" && umount -n "$1"', outer, inner]));
  const cluster = await startCluster("n1");
  onTestFinished(() => cluster.stop());
  const daemons = jsonLines((await cluster.ctl(["dev", "status", "--json"])).stdout);
  const series = (name: string, path: string) => `ctl_node_filesystem_${name}{mountpoint="${path}",fstype="tmpfs"}`;
  // A busy machine may miss the deadline of one scrape.
  const page = await until(async () => {
    const found = await scrape(daemons.find(({ name }) => name === "n1").metricsUrl);
    return found[series("error", outer)] === 0 && found[series("error", inner)] === 0 && found;
  });
  expect([page[series("size_bytes", inner)], page[series("size_bytes", outer)]]).toEqual([undefined, 1 << 20]);
  expect([page[series("readonly", inner)], page[series("readonly", outer)]]).toEqual([0, 1]);
});
