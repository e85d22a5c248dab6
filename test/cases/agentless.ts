// What both ssh clients must do, beyond the cases that they share with the bus.
import { existsSync, readdirSync, readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { afterAll, beforeAll, describe, expect, test } from "vitest";
import { outcomeOf } from "../support/ctl.ts";
import { tempFolder } from "../support/folder.ts";
import { isAlive } from "../support/processes.ts";
import { inOrder, pidsIn, type Site, siteOf } from "../support/site.ts";
import { type Sshd, startSshd } from "../support/sshd.ts";
import { until } from "../support/until.ts";
import { outputCases } from "./output.ts";
import { stoppingCases } from "./stopping.ts";

function parentOf(pid: number): number {
  return Number(/^PPid:\s+(\d+)/m.exec(readFileSync(`/proc/${pid}/status`, "utf8"))?.[1]);
}

export function agentlessCases(transport: "ssh" | "openssh"): void {
  let sshd: Sshd;
  let site: Site;

  beforeAll(async () => {
    const home = tempFolder();
    const banner = join(home, "banner");
    writeFileSync(banner, "Authorised use only\n");
    writeFileSync(join(home, ".bashrc"), "printf welcome; echo 'stty: not a terminal' >&2\n");
    sshd = await startSshd({ server: [`SetEnv HOME=${home}`, `Banner ${banner}`] });
    site = siteOf({ transport, flags: ["--via", transport, "-F", sshd.config] });
  });
  afterAll(() => sshd?.stop());

  describe("output and input", () => outputCases(() => site));
  describe("exit status and stopping", () => stoppingCases(() => site));

  test("a connection that breaks under a command is lost, and adds nothing to its output", async () => {
    const pids = join(tempFolder(), "pids");
    const outcome = outcomeOf(site.spawn(["run", "n1", "-n", "--json", "--", `echo $$ > ${pids}; exec sleep 300`]));
    const [pid] = await pidsIn(pids, 1);
    let session = pid;
    while (!readFileSync(`/proc/${session}/comm`, "utf8").startsWith("sshd")) session = parentOf(session);
    process.kill(session, "SIGKILL");
    const { code, stdout } = await outcome;
    process.kill(pid);
    expect([code, inOrder(stdout)]).toMatchObject([255, [{ status: "lost", exitCode: null, stderr: "" }]]);
  });

  test("the timeout holds on the node after ctl has died", async () => {
    const pids = join(tempFolder(), "pids");
    const line = `trap '' TERM; echo $$ > ${pids}; exec sleep 300`;
    const child = site.spawn(["run", "n1", "-u", "1", "--", line], { env: { TMPDIR: tempFolder() } });
    const [pid] = await pidsIn(pids, 1);
    child.kill("SIGKILL");
    await until(() => !isAlive(pid), 20_000);
  });

  test("variables are in no process's arguments, and no temporary file is left", async () => {
    const TMPDIR = tempFolder();
    const line = "for p in $$ $PPID; do cat /proc/$p/cmdline; done";
    const { code, stdout } = await site.ctl(["run", "n1", "-e", "KEY=hunter2", "--", line], { env: { TMPDIR } });
    expect([code, stdout.includes("hunter2"), readdirSync(TMPDIR)]).toEqual([0, false, []]);
  });

  test("an account without a shell is unreachable, with its own words", async () => {
    const closed = await startSshd({ server: ["ForceCommand echo This account is not available.; exit 1"] });
    const mark = join(tempFolder(), "ran");
    const other = siteOf({ transport, flags: ["--via", transport, "-F", closed.config] });
    const { rows } = await other.json(["run", "n1", "--", "touch", mark]).finally(closed.stop);
    expect(rows).toMatchObject([{ status: "unreachable", error: expect.stringContaining("not available") }]);
    expect(existsSync(mark)).toBe(false);
  });
}
