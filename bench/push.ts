import { randomBytes } from "node:crypto";
import { mkdtemp, readFile, rm, writeFile } from "node:fs/promises";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { startCluster } from "./cluster.ts";
import { timesAsFast } from "./figure.ts";
import { startWarmOpenSsh } from "./openssh.ts";
import { type Benchmark, type Contender, race } from "./runner.ts";

const NODES = "n[1-16]";
const ROUNDS = 3;

export const push: Benchmark = {
  title: "64 MB to 16 nodes",
  needs: ["clush", "scp", "ssh", "/usr/sbin/sshd"],
  async measure(defer) {
    const folder = await mkdtemp(join(tmpdir(), "ctl-bench-"));
    defer(() => rm(folder, { recursive: true }));
    const [source, dest] = [join(folder, "source"), join(folder, "copy")];
    const data = randomBytes(64 * 1024 * 1024);
    await writeFile(source, data);
    const config = await startWarmOpenSsh(16, defer);
    const { contender } = await startCluster(NODES, defer);
    const ctl = contender(
      ["push", NODES, source, "--dest", dest],
      [`${NODES} (16): 1 file copied (64.0M), 0 unchanged`],
    );
    const clush: Contender = {
      name: "clush --copy",
      argv: ["clush", "-q", "-S", "-o", `-F ${config}`, "-w", NODES, "--copy", source, "--dest", dest],
      lines: [],
    };
    // With a copy in place, ctl would send nothing.
    const afresh = (who: Contender): Contender => ({
      ...who,
      async after() {
        if (!data.equals(await readFile(dest))) throw new Error(`${who.name} made a wrong copy`);
        await rm(dest);
      },
    });
    const { ours, theirs } = await race({ ours: afresh(ctl), theirs: afresh(clush) }, ROUNDS);
    return [timesAsFast("push 64 MB to 16 agents", ours, theirs, 3)];
  },
};
