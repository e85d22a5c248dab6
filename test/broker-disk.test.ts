import { execFileSync, spawnSync } from "node:child_process";
import { randomUUID } from "node:crypto";
import { cpSync, rmSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { initHome } from "./support/broker.ts";
import { outcomeOf, runCtl, spawnCtl, tempFolder, until } from "./support/cluster.ts";
import { cannotMount, usePrivateMounts } from "./support/disk.ts";

test.skipIf(cannotMount)(
  "a broker waits for room on its disk, and stores again once a full disk has room",
  async () => {
    const home = tempFolder();
    usePrivateMounts();
    execFileSync("mount", ["-n", "-t", "tmpfs", "-o", "size=24m", "ctl", home]);
    const filler = join(home, "filler");
    const fill = () => expect(() => writeFileSync(filler, Buffer.alloc(24 << 20))).toThrow("ENOSPC");
    const ctl = (...args: string[]) => runCtl(args, { home });
    const stores = (queue: string) => until(async () => (await ctl("queue", "set", queue, "maxexec=1")).code === 0);
    cpSync(await initHome(), home, { recursive: true });
    fill();
    const daemons = [spawnCtl(["broker"], { home }), spawnCtl(["controller"], { home })];
    const outcomes = daemons.map(outcomeOf);
    let log = "";
    daemons[0].stderr.on("data", (data) => (log += data));
    try {
      await until(() => log.includes("is full: free 16 MiB"));
      expect(log).not.toContain("Starting nats-server");
      rmSync(filler);
      await stores("before");
      fill();
      // Its record is too long for what is left of the last page.
      const names = Array.from({ length: 500 }, () => `n${randomUUID()}x`).join();
      expect((await ctl("queue", "set", "during", `nodes=${names}`)).stderr).toMatch(/did not answer|no controller/);
      rmSync(filler);
      await stores("after");
      expect((await ctl("queue", "ls")).stdout).toContain("before");
    } finally {
      for (const daemon of daemons) daemon.kill("SIGKILL");
      await Promise.all(outcomes);
      spawnSync("umount", ["-n", "--lazy", home]);
    }
  },
);
