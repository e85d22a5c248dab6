import { spawn } from "node:child_process";
import {
  cpSync,
  existsSync,
  readdirSync,
  readFileSync,
  readlinkSync,
  rmSync,
  symlinkSync,
  writeFileSync,
} from "node:fs";
import { dirname, join } from "node:path";
import { afterAll, beforeAll, describe, expect, test } from "vitest";
import {
  type Cluster,
  CTL,
  isAlive,
  jsonLines,
  outcomeOf,
  startCluster,
  tempFolder,
  until,
} from "./support/cluster.ts";
import { processesIn } from "./support/processes.ts";
import { type Sshd, sshdIsMissing, startSshd } from "./support/sshd.ts";

describe.skipIf(sshdIsMissing || process.platform !== "linux")("ctl deploy", { timeout: 180_000 }, () => {
  let cluster: Cluster;
  let sshd: Sshd;
  let base: string;
  let second: string;

  const read = (node: string, file: string) => readFileSync(join(base, node, file), "utf8");
  const pidOf = (node: string) => Number(read(node, "pid"));
  const currentOf = (node: string) => readlinkSync(join(base, node, "current"));

  /** Another build of ctl, which begins with `line`. */
  function release(line: string): string {
    const [root, copy] = [dirname(dirname(CTL)), tempFolder()];
    cpSync(join(root, "dist"), join(copy, "dist"), { recursive: true });
    for (const name of ["node_modules", "deploy"]) symlinkSync(join(root, name), join(copy, name));
    writeFileSync(join(copy, "dist/ctl.cjs"), readFileSync(CTL, "utf8").replace("\n", `\n${line}\n`));
    return join(copy, "dist/ctl.cjs");
  }

  async function deploy(executable: string, ...args: string[]) {
    const flags = ["-F", sshd.config, "--prefix", `${base}/%h`, "--no-systemd", "--json"];
    const env = { ...process.env, CTL_HOME: cluster.home };
    const { code, stdout, stderr } = await outcomeOf(
      spawn(process.execPath, [executable, "deploy", ...flags, ...args], { env }),
    );
    const rows = jsonLines(stdout).map((row) => `${row.node} ${row.change ?? row.status} ${row.transport}`);
    return { code, rows, stderr };
  }

  async function failedInAudit() {
    const records = jsonLines((await cluster.ctl(["audit", "--json"])).stdout);
    return records.filter(({ outcome, what }) => outcome === "failed" && what.includes("ctl-deploy"));
  }

  beforeAll(async () => {
    base = tempFolder();
    // Hides this machine's Node from the node "bare".
    const tools = tempFolder();
    const shim = `#!/bin/sh\n[ "$CTL_NODE" != bare ] && exec ${process.execPath} "$@"\n`;
    for (const name of ["node", "nodejs"]) writeFileSync(join(tools, name), shim, { mode: 0o755 });
    // Some builds find their libraries relative to the executable, which a copy cannot.
    const libraries = `LD_LIBRARY_PATH=${join(process.execPath, "../../lib")}`;
    sshd = await startSshd({ server: [`SetEnv "PATH=${tools}:/usr/bin:/bin" "HOME=${tools}" "${libraries}"`] });
    cluster = await startCluster("n1");
    second = release("// second");
  });
  afterAll(async () => {
    for (const { pid } of processesIn(base)) process.kill(pid);
    await until(() => processesIn(base).length === 0);
    await Promise.all([cluster?.stop(), sshd?.stop()]);
    rmSync(base, { recursive: true, force: true });
  });

  test.each([
    ["/nowhere/node", 2, /cannot read --runtime: .*no such file/],
    ["/etc/passwd", 2, /is not a Linux executable/],
    ["/bin/false", 1, /bare: failed: the Node that was sent does not run there/],
    ["/bin/true", 1, /bare: failed: what was sent is not Node 20 or later/],
  ])("--runtime %s is refused with the cause", async (file, code, cause) => {
    expect(await deploy(CTL, "bare", "--runtime", file)).toMatchObject({ code, stderr: expect.stringMatching(cause) });
    expect(existsSync(join(base, "bare/runtimes"))).toBe(false);
  });

  test("installs over ssh, with a runtime where there is none, and only what the agent needs", async () => {
    const rows = ["bare installed ssh", "d1 installed ssh", "d2 installed ssh"];
    expect(await deploy(CTL, "d[1-2],bare")).toEqual({ code: 0, rows, stderr: "" });
    expect(await failedInAudit()).toEqual([]);
    expect((await cluster.ctl(["run", "d[1-2],bare", "--via", "bus", "--", "true"])).code).toBe(0);
    expect(readlinkSync(`/proc/${pidOf("bare")}/exe`)).toBe(join(base, "bare/runtimes", process.version, "node"));
    expect(existsSync(join(base, "d1/runtimes"))).toBe(false);
    expect(readdirSync(join(base, "d1/current/node_modules"))).not.toContain("ssh2");
    const binaries = readdirSync(join(base, "d1/current/node_modules/koffi/build/koffi"));
    expect(binaries.filter((name) => !name.startsWith("musl"))).toEqual([`linux_${process.arch}`]);
  });

  test("leaves a current agent alone, starts one that is down, and enrols a revoked node again", async () => {
    const pid = pidOf("d1");
    process.kill(pidOf("d2"));
    await cluster.ctl(["node", "revoke", "bare"]);
    await until(async () => (await cluster.ctl(["run", "d2", "--", "true"])).code !== 0);
    const rows = ["bare started ssh", "d1 unchanged bus", "d2 started ssh"];
    expect(await deploy(CTL, "d[1-2],bare")).toEqual({ code: 0, rows, stderr: "" });
    expect(pidOf("d1")).toBe(pid);
    expect(await failedInAudit()).toEqual([]);
  });

  test("refuses another node's folder, and an agent that it did not install", async () => {
    expect(await deploy(CTL, "d3", "--prefix", `${base}/d1`)).toMatchObject({
      code: 1,
      stderr: expect.stringContaining("belongs to the node d1"),
    });
    expect(await deploy(CTL, "n1")).toMatchObject({ code: 1, stderr: expect.stringContaining("not installed under") });
  });

  test("upgrades over the bus, while a session lives on and its keeper keeps its files", async () => {
    const [first, agent, file] = [currentOf("d1"), pidOf("d1"), join(base, "held")];
    const failedBefore = await failedInAudit();
    const started = await cluster.ctl([
      "session",
      "start",
      "d1",
      "--name",
      "held",
      "--",
      `echo $$ > ${file}; exec sleep 600`,
    ]);
    expect(started).toMatchObject({ code: 0 });
    const held = await until(() => existsSync(file) && Number(readFileSync(file, "utf8")));
    const rows = ["d1 upgraded bus", "d2 upgraded bus"];
    expect(await deploy(release("// between"), "d[1-2]", "--via", "bus", "--batch", "2")).toEqual({
      code: 0,
      rows,
      stderr: "",
    });
    expect(await deploy(second, "d[1-2]", "--via", "bus", "--batch", "2")).toEqual({ code: 0, rows, stderr: "" });
    expect(await failedInAudit()).toEqual(failedBefore);
    expect([isAlive(agent), isAlive(held)]).toEqual([false, true]);
    expect(["d1", "d2"].map((node) => existsSync(join(base, node, first)))).toEqual([true, false]);
    expect((await cluster.ctl(["session", "ls"])).stdout).toMatch(/held.*running/);
  });

  test("goes back to the old agent if the new one does not come up, and stops the rollout", async () => {
    const [good, untouched] = [currentOf("d1"), pidOf("d2")];
    const broken = release('if (process.argv[2] === "agent") { console.error("broken build"); process.exit(3); }');
    const { code, rows, stderr } = await deploy(broken, "d[1-2]", "--via", "bus", "--batch", "1");
    expect([code, rows]).toEqual([1, ["d1 failed bus", "d2 skipped bus"]]);
    expect(stderr).toMatch(/broken build.*went back to \S+\n/);
    expect([currentOf("d1"), pidOf("d2")]).toEqual([good, untouched]);
    expect((await cluster.ctl(["run", "d[1-2]", "--", "true"])).code).toBe(0);
  });
});
