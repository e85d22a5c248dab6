import { randomBytes } from "node:crypto";
import { existsSync } from "node:fs";
import { mkdir, mkdtemp, readFile, rm, writeFile } from "node:fs/promises";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { setTimeout as delay } from "node:timers/promises";
import { type BenchCluster, CTL, nodesTo, startCluster } from "./cluster.ts";
import { timesAsFast, timesAsLong } from "./figure.ts";
import { type Settings, startOpenSsh, startWarmOpenSsh } from "./openssh.ts";
import { type Benchmark, type Contender, race, time } from "./runner.ts";

const COUNT = 16;
const NODES = `n[1-${COUNT}]`;
const ROUNDS = 7;
const DEFAULT_CIPHER = "Ciphers chacha20-poly1305@openssh.com";
// The floor: with no network and no encryption, each copy goes through a pipe to the disk, and is read back.
const LOCAL_COPIES = `for disk in "$1"/*; do cat "$0" | cat >"$disk/copy" && cksum <"$disk/copy" >/dev/null & done; wait`;

/** Starts each agent again where `mount` shows its own folder, as if it had a disk of its own. */
async function giveAgentsDisks({ home, daemons }: BenchCluster, disks: string, mount: string): Promise<void> {
  const flags = process.getuid?.() === 0 ? "-m" : "-rm";
  for (const { name, pid } of await daemons("agent")) {
    process.kill(pid);
    while (existsSync(`/proc/${pid}/fd/0`)) await delay(10);
    const start = 'mount --bind "$0" "$1" && shift && "$@" >/dev/null';
    const words = [join(disks, name), mount, process.execPath, CTL, "dev", "start", name];
    await time({ name, argv: ["unshare", flags, "sh", "-c", start, ...words], env: { CTL_HOME: home }, lines: [] });
  }
}

/** The same for scp: each host name has its own folder. */
function sshDisks(disks: string): Required<Settings> {
  return {
    server: ["AcceptEnv NODE", `Subsystem sftp /usr/lib/openssh/sftp-server -d ${disks}/$NODE`],
    client: nodesTo(COUNT).flatMap((node) => [`Host ${node}`, `SetEnv NODE=${node}`]),
  };
}

export const push: Benchmark = {
  title: "64 MB of random bytes to 16 nodes, each with a folder of its own",
  needs: ["clush", "scp", "ssh", "/usr/sbin/sshd", "unshare"],
  async measure(defer) {
    const folder = await mkdtemp(join(tmpdir(), "ctl-bench-"));
    defer(() => rm(folder, { recursive: true }));
    const [source, disks, mount] = [join(folder, "source"), join(folder, "disks"), join(folder, "mount")];
    const data = randomBytes(64 * 1024 * 1024);
    await writeFile(source, data);
    for (const path of [mount, ...nodesTo(COUNT).map((node) => join(disks, node))])
      await mkdir(path, { recursive: true });
    const checked = (who: Contender): Contender => ({
      ...who,
      async after() {
        for (const copy of nodesTo(COUNT).map((node) => join(disks, node, "copy"))) {
          if (!data.equals(await readFile(copy))) throw new Error(`${who.name} made a wrong ${copy}`);
          // With a copy in place, ctl would send nothing.
          await rm(copy);
        }
      },
    });
    const clush = (name: string, config: string): Contender =>
      checked({
        name,
        argv: ["clush", "-q", "-S", "-o", `-F ${config}`, "-w", NODES, "--copy", source, "--dest", "copy"],
        lines: [],
      });
    const cluster = await startCluster(NODES, defer);
    await giveAgentsDisks(cluster, disks, mount);
    const copied = `${NODES} (${COUNT}): 1 file copied (64.0M), 0 unchanged`;
    const { server, client } = sshDisks(disks);
    const asShipped = await startOpenSsh(defer, { server, client: [DEFAULT_CIPHER, ...client] });
    const atBest = await startWarmOpenSsh(COUNT, defer, { server, client });
    const { ctl, usual, tuned, local } = await race(
      {
        ctl: checked(cluster.contender(["push", NODES, source, "--dest", join(mount, "copy")], [copied])),
        usual: clush("`clush --copy`", asShipped),
        tuned: clush("`clush --copy`, warm, AES", atBest),
        local: checked({ name: "local copies, checked", argv: ["sh", "-c", LOCAL_COPIES, source, disks], lines: [] }),
      },
      ROUNDS,
    );
    const work = `push 64 MB to ${COUNT} agents`;
    return [timesAsFast(work, ctl, usual, 2), timesAsFast(work, ctl, tuned, 3), timesAsLong(work, ctl, local)];
  },
};
