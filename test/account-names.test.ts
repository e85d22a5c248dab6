import { execFileSync } from "node:child_process";
import { appendFileSync, mkdirSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { afterAll, beforeAll, describe, expect, test } from "vitest";
import { isName } from "../proto/names.ts";
import { cannotTestSudo } from "./support/account.ts";
import { type Cluster, jsonLines, startCluster, tempFolder, until } from "./support/cluster.ts";
import { cannotMount, usePrivateMounts } from "./support/disk.ts";

// The name of digits is the uid of the account before it, and its group's name is that one's gid.
const NAMES = ["CORP\\ann", "61000", "ann@corp.example", "host$", "Ann Lee", "José", "CORP+李"];
const FIRST_ID = 61_000;

test.for([
  "",
  "-x",
  "+0",
  " 0",
  "a -o",
  "a ",
  "a\\",
  "a;b",
  "a$(b)",
  "$a",
  "a$b",
  "a`b`",
  "a'b",
  "a\nb",
  "a:b",
  "a/b",
  "a*",
  "a,b",
  "a\u202eb",
])("%j is no account's name", (name) => expect(isName("account", name)).toBe(false));

describe.skipIf(cannotMount || cannotTestSudo)("accounts with a directory's names", () => {
  let cluster: Cluster;
  let user: string;

  beforeAll(async () => {
    usePrivateMounts();
    const layers = tempFolder();
    execFileSync("mount", ["-n", "-t", "tmpfs", "tmpfs", layers]);
    for (const name of ["upper", "work"]) mkdirSync(join(layers, name));
    const options = `lowerdir=/etc,upperdir=${layers}/upper,workdir=${layers}/work`;
    execFileSync("mount", ["-n", "-t", "overlay", "-o", options, "overlay", "/etc"]);
    execFileSync("umount", ["-n", "--lazy", layers]);
    for (const [index, name] of NAMES.entries()) {
      appendFileSync("/etc/passwd", `${name}:*:${FIRST_ID + index}:${FIRST_ID + index}::/:/bin/sh\n`);
      appendFileSync("/etc/group", `${name}:*:${FIRST_ID + index}:\n`);
    }
    appendFileSync("/etc/group", `lab:*:61100:${NAMES.join()}\n`);
    writeFileSync("/etc/sudoers.d/lab", "Defaults:%lab !fqdn\n%lab ALL=(ALL) NOPASSWD: ALL\n", { mode: 0o440 });
    cluster = await startCluster("n1");
    user = join(tempFolder(), "ann");
    const added = await cluster.ctl(["user", "add", "ann", "--allow", "n1", "--as", NAMES.join(), "--out", user]);
    expect(added.code, added.stderr).toBe(0);
  });
  afterAll(async () => {
    await cluster?.stop();
    execFileSync("umount", ["-n", "--lazy", "/etc"]);
  });
  const asAnn = (...args: string[]) => cluster.ctl(args, { home: user, cwd: "/" });

  test("each runs with its own ids and groups, and is in the audit log", async () => {
    const runs = NAMES.map((name) => asAnn("run", "n1", "-l", name, "--", 'printf "%s " "$USER" $(id -u); id -G'));
    const ids = (id: number) => `${id} ${id} 61100`;
    expect((await Promise.all(runs)).map(({ stdout, stderr }) => stdout + stderr)).toEqual(
      NAMES.map((name, index) => `n1: ${name} ${ids(FIRST_ID + index)}\n`),
    );
    const records = jsonLines((await cluster.ctl(["audit", "--user", "ann", "--json"])).stdout);
    expect(records.map(({ account }) => account).sort()).toEqual([...NAMES].sort());
  });

  test("a uid is no name", async () => {
    const { stderr } = await cluster.ctl(["run", "n1", "-l", "61001", "--", "true"]);
    expect(stderr).toContain("no such account: 61001");
  });

  test("they have jobs, sessions and sudo", async () => {
    const job = await asAnn("submit", "n1", "-l", "61000", "--wait", "--", "id -u");
    expect((await asAnn("job", "logs", job.stdout.trim())).stdout).toBe("61001\n");
    await asAnn("session", "start", "n1", "-l", "Ann Lee", "--name", "s", "--", "id -u");
    await until(async () => (await asAnn("session", "log", "s")).stdout.includes("61004"));
    const { stdout } = await asAnn("run", "n1", "-l", "CORP\\ann", "--sudo", "--", "printenv", "SUDO_USER");
    expect(stdout).toBe("n1: CORP\\ann\n");
  });
});
