import { spawn } from "node:child_process";
import { cpSync, mkdirSync, readdirSync, readFileSync, readlinkSync, symlinkSync, writeFileSync } from "node:fs";
import { dirname, join } from "node:path";
import { afterAll, beforeAll, describe, expect, test } from "vitest";
import { cannotChroot, makeBusyboxRoot, unmountWithin } from "./support/busybox.ts";
import { type Cluster, CTL, jsonLines, outcomeOf, startCluster, tempFolder, until } from "./support/cluster.ts";
import type { Disk } from "./support/disk.ts";
import { isAlive, processesIn } from "./support/processes.ts";
import { type Sshd, sshdIsMissing, startSshd } from "./support/sshd.ts";

const passwd = [
  "root:x:0:0::/root:/bin/sh",
  "CORP\\ann:x:2001:2001::/home/ann:/bin/sh",
  "2001:x:2002:2002::/home/digits:/bin/sh",
];
const group = ["root:x:0:", "ann:x:2001:", "2001:x:2002:", "staff:x:50:CORP\\ann"];
const ANN = ["-l", "CORP\\ann"];

describe.skipIf(cannotChroot || sshdIsMissing)("a node with only busybox and Node", { timeout: 120_000 }, () => {
  // No agent of another test has this in its CTL_HOME.
  const prefix = `/opt/ctl-${process.pid}`;
  let disk: Disk;
  let cluster: Cluster;
  let sshd: Sshd;

  async function deploy(executable: string) {
    const args = [executable, "deploy", "box", "-F", sshd.config, "--prefix", prefix, "--json"];
    const env = { ...process.env, CTL_HOME: cluster.home };
    const { stdout, stderr } = await outcomeOf(spawn(process.execPath, args, { env }));
    return `${jsonLines(stdout)[0]?.change}${stderr}`;
  }
  async function ok(...args: string[]) {
    const { code, stdout, stderr } = await cluster.ctl(args);
    expect(code, stderr).toBe(0);
    return stdout;
  }
  async function endDaemons() {
    const pids = processesIn(prefix).map(({ pid }) => pid);
    for (const pid of pids) process.kill(pid, "SIGKILL");
    await until(() => !pids.some(isAlive));
  }

  beforeAll(async () => {
    disk = makeBusyboxRoot({ passwd, group });
    const enter = `exec env -i PATH=/bin HOME=/root SHELL=/bin/sh /usr/sbin/chroot ${disk.folder} /bin/sh -c "$SSH_ORIGINAL_COMMAND"`;
    [sshd, cluster] = await Promise.all([startSshd({ server: [`ForceCommand ${enter}`] }), startCluster("n1")]);
  });
  afterAll(async () => {
    await endDaemons();
    await Promise.all([cluster?.stop(), sshd?.stop()]);
    disk?.remove();
  });

  test("takes a deploy", async () => {
    expect(await deploy(CTL)).toBe("installed");
  });

  test("runs a job as another account, with its groups, and the umask, folder, nice value, limits and variables", async () => {
    const report = `id; pwd; umask; ulimit -Sn; cut -d' ' -f19 /proc/self/stat; grep -E 'Sig(Blk|Ign)|CapPrm' /proc/$$/status
      tr '\\0' '\\n' </proc/$$/environ | grep -E '^(V0|SEARCH|UV_.*)='`;
    const args = [CTL, "submit", "box", ...ANN, "--cwd", "/tmp", "-e", "V0=x y", "--wait", "--", `${report}; :`];
    const line = 'umask 027; ulimit -Sn 200; nice -n 19 "$@"; :';
    const env = { ...process.env, CTL_HOME: cluster.home, PATH: "/usr/bin:/bin" };
    const { stdout: id } = await outcomeOf(spawn("sh", ["-c", line, "sh", process.execPath, ...args], { env }));
    const log = await ok("job", "logs", id.trim());
    expect(log).toMatch(
      /^uid=2001\(CORP\\ann\) gid=2001\(ann\) groups=50\(staff\),2001\(ann\)\n\/tmp\n0027\n200\n19\n/,
    );
    expect(log).toMatch(/SigBlk:\t0+\nSigIgn:\t0+[04]\nCapPrm:\t0+\nV0=x y\n$/);
  });

  test("takes digits for a name, and names what keeps a command from starting", async () => {
    const run = async (...args: string[]) =>
      jsonLines((await cluster.ctl(["run", "box", "--json", ...args])).stdout)[0];
    expect(await run("-l", "2001", "--", "id -u; pwd")).toMatchObject({ stdout: "2002\n/home/digits\n" });
    expect(await run("-l", "2002", "--", "true")).toMatchObject({ error: "no such account: 2002" });
    expect(await run(...ANN, "--", "nosuch", "x")).toMatchObject({ exitCode: 127, error: "command not found: nosuch" });
    expect(await run(...ANN, "--cwd", `${prefix}/home`, "--", "true")).toMatchObject({
      error: expect.stringContaining("may not enter"),
    });
  });

  test("gives a pty, on which the command can be stopped", async () => {
    const line = "stat -c %U $(tty); echo $$; kill -s TSTP $$; echo again";
    const args = [process.execPath, CTL, "exec", "box", ...ANN, "--cwd", "/", "-t", "--", line];
    // ctl stops too, which needs a shell with job control: the kernel ignores SIGTSTP in an orphaned process group.
    const script = 'set -m; "$@"; echo "stopped: $?" >&2; fg >/dev/null';
    const options = { env: { ...process.env, CTL_HOME: cluster.home }, detached: true };
    const { code, stdout, stderr } = await outcomeOf(spawn("bash", ["-c", script, "bash", ...args], options));
    expect({ code, stderr }).toEqual({ code: 0, stderr: expect.stringContaining("stopped: 148") });
    expect(stdout).toMatch(/^CORP\\ann\r\n\d+\r\nagain\r\n$/);
  });

  test("holds a session, whose account top names", async () => {
    await ok("session", "start", "box", ...ANN, "--name", "held", "--", "echo $USER is here; exec sleep 654");
    await until(async () => (await ok("session", "log", "held")).includes("CORP\\ann is here"));
    for (const via of ["bus", "ssh"]) {
      const flags = ["--via", via, "-F", sshd.config, "-i", "200ms", "-n", "0", "--filter", "CORP"];
      expect(await ok("top", "box", "--json", ...flags)).toMatch(/CORP\\\\ann.*sleep/);
    }
    await ok("session", "kill", "held");
  });

  test("runs a script, and copies a tree there and back", async () => {
    const folder = tempFolder();
    mkdirSync(join(folder, "tree/deep"), { recursive: true });
    writeFileSync(join(folder, "tree/deep/script"), 'echo "$1 from $USER"\n');
    const script = join(folder, "tree/deep/script");
    expect(await ok("run", "box", ...ANN, "--script", script, "--", "word")).toBe("box: word from CORP\\ann\n");
    await ok("push", "box", ...ANN, join(folder, "tree"), "--dest", "/home/ann/");
    await ok("pull", "box", ...ANN, "/home/ann/tree", "--dest", folder);
    expect(readFileSync(join(folder, "tree.box/deep/script"))).toEqual(readFileSync(script));
  });

  test("has an upgrade on disk when that has ended", async () => {
    const [root, copy] = [dirname(dirname(CTL)), tempFolder()];
    cpSync(join(root, "dist"), join(copy, "dist"), { recursive: true });
    for (const name of ["node_modules", "deploy"]) symlinkSync(join(root, name), join(copy, name));
    const code = `${readFileSync(CTL, "utf8")}// second\n`;
    writeFileSync(join(copy, "dist/ctl.cjs"), code);
    expect(await deploy(join(copy, "dist/ctl.cjs"))).toBe("upgraded");
    const there = disk.folder + prefix;
    const state = () => [readlinkSync(`${there}/current`), readFileSync(`${there}/start-agent`, "utf8")];
    const before = state();
    await endDaemons();
    unmountWithin(disk);
    disk.cutPower();
    disk.powerOn();
    expect(state()).toEqual(before);
    expect(readFileSync(`${there}/current/dist/ctl.cjs`, "utf8")).toBe(code);
    expect(readdirSync(`${there}/home`)).toEqual(expect.arrayContaining(["ca.pem", "cluster.json", "credential"]));
  });
});
