import { randomBytes } from "node:crypto";
import { mkdtemp, readFile, rm, writeFile } from "node:fs/promises";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { startSshd } from "../test/support/sshd.ts";
import { startCluster } from "./cluster.ts";
import { type Benchmark, type Contender, describe, time } from "./runner.ts";

const NODES = "n[1-16]";
const ROUNDS = 3;

export const push: Benchmark = {
  title: "64 MB to 16 nodes",
  needs: ["clush", "scp", "/usr/sbin/sshd"],
  async measure(defer) {
    const folder = await mkdtemp(join(tmpdir(), "ctl-bench-"));
    defer(() => rm(folder, { recursive: true }));
    const [source, dest] = [join(folder, "source"), join(folder, "copy")];
    const data = randomBytes(64 * 1024 * 1024);
    await writeFile(source, data);
    const sshd = await startSshd({ server: ["Subsystem sftp internal-sftp"] });
    defer(sshd.stop);
    const { contender } = await startCluster(NODES, defer);
    const ctl = contender(
      ["push", NODES, source, "--dest", dest],
      [`${NODES} (16): 1 file copied (64.0M), 0 unchanged`],
    );
    const clush: Contender = {
      name: "clush --copy",
      argv: ["clush", "-q", "-S", "-o", `-F ${sshd.config}`, "-w", NODES, "--copy", source, "--dest", dest],
      lines: [],
    };
    // With a copy in place, ctl would send nothing.
    const afresh = async (who: Contender): Promise<number> => {
      const ms = await time(who);
      if (!data.equals(await readFile(dest))) throw new Error(`${who.name} made a wrong copy`);
      await rm(dest);
      return ms;
    };
    const theirs: number[] = [];
    const ours: number[] = [];
    for (let round = 0; round < ROUNDS; round++) {
      theirs.push(await afresh(clush));
      ours.push(await afresh(ctl));
    }
    console.log(`${describe("clush --copy, ms", theirs)}\n${describe("ctl, ms", ours)}`);
    const samples = theirs.map((ms, round) => ms / (ours[round] ?? Number.NaN));
    return { name: "clush / ctl", samples, target: { atLeast: 2 } };
  },
};
