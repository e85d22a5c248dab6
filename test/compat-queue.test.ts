import { execFile, spawnSync } from "node:child_process";
import { randomBytes } from "node:crypto";
import { existsSync, readFileSync, writeFileSync } from "node:fs";
import { userInfo } from "node:os";
import { join } from "node:path";
import { promisify } from "node:util";
import { afterAll, beforeAll, expect, test } from "vitest";
import { type Cluster, type CtlOptions, startCluster, tempFolder, until } from "./support/cluster.ts";
import { jobsOn } from "./support/jobs.ts";
import { openBash, tmuxIsMissing } from "./support/tmux.ts";

let cluster: Cluster;
const folder = tempFolder();
const mailbox = join(folder, "mailbox");
const { ok, reach } = jobsOn(() => cluster);
const compat = (args: string[], options?: CtlOptions) => cluster.ctl(["compat", ...args], options);

beforeAll(async () => {
  const sendmail = join(folder, "sendmail");
  writeFileSync(sendmail, `#!/bin/sh\n{ echo "$@"; cat; } >${mailbox}.new && mv ${mailbox}.new ${mailbox}\n`, {
    mode: 0o755,
  });
  cluster = await startCluster("n[1-3]", { env: { CTL_SENDMAIL: sendmail } });
  await cluster.kill("n3", "SIGTERM");
  await ok(["queue", "set", "big", "nodes=n2", "nice=19"]);
});
afterAll(() => cluster.stop());

test("queue carries exact words, input, variables, the folder and the status", async () => {
  const line = 'cat; pwd; echo "$1" $COLOUR; exit 7';
  const options = { input: "in\n", cwd: folder, env: { COLOUR: "red" } };
  const outcome = await compat(["queue", "-i", "-w", "-p", "--", "sh", "-c", line, "sh", "a  *"], options);
  expect(outcome).toMatchObject({ code: 7, stdout: `in\n${folder}\na  * red\n`, stderr: "" });
});

test("-h insists on its host, and -H does not", async () => {
  const on = (...flags: string[]) => compat(["queue", ...flags, "--", "printenv", "CTL_NODE"]);
  expect((await on("-H", "n2")).stdout).toBe("n2\n");
  expect((await on("--robust-host", "n3")).stdout).toMatch(/^n[12]\n$/);
  expect(await on("--host", "n3")).toMatchObject({ code: 255, stdout: "" });
  expect(await on("-h", "")).toMatchObject({ code: 2, stdout: "" });
});

test("-d names the queue, also by its spool folder", async () => {
  expect(await ok(["compat", "queue", "-q", "-d", "/var/spool/queue/big/", "--", "echo $CTL_NODE; nice"])).toBe(
    "n2\n19\n",
  );
  const missing = await compat(["queue", "-d", "nosuch", "--", "echo", "ran"]);
  expect(missing).toMatchObject({ code: 2, stdout: "", stderr: expect.stringContaining("nosuch") });
});

test("-r returns with an id, and the output comes by mail", async () => {
  const { stdout, stderr } = await compat(["queue", "-q", "-r", "-p", "--", "expr", "600", "+", "54"], {
    env: { MAILTO: "" },
  });
  expect(stderr).toContain("a pty does not apply");
  expect(await reach(stdout.trim(), "succeeded")).toMatchObject({ queue: "wait" });
  await until(() => existsSync(mailbox));
  const mail = readFileSync(mailbox, "utf8");
  expect(mail.split("\n")[0]).toContain(userInfo().username);
  expect(mail).toMatch(/^654/m);
});

test("qsh joins its words, takes + for any host, and options after the host", async () => {
  expect(await ok(["compat", "qsh", "+", "echo", "-n", "$CTL_NODE"])).toMatch(/^n[12]$/);
  const mpi = await compat(["qsh", "n2", "-l", "ann", "-n", "echo", "$CTL_NODE", "-p4pg"]);
  expect(mpi).toMatchObject({
    code: 0,
    stdout: "n2 -p4pg\n",
    stderr: expect.stringContaining("-l ann does not apply"),
  });
  expect((await compat(["qsh", "n1"])).code).toBe(2);
});

test.skipIf(spawnSync("rsync", ["--version"]).status !== 0)("qsh is a remote shell for rsync", async () => {
  await ok(["compat", "install", join(folder, "bin")]);
  const bytes = randomBytes(1 << 20);
  writeFileSync(join(folder, "source"), bytes);
  const env = { ...process.env, CTL_HOME: cluster.home };
  const rsync = (...paths: string[]) =>
    promisify(execFile)("rsync", ["-e", join(folder, "bin/qsh"), ...paths], { env });
  await rsync(join(folder, "source"), `n1:${folder}/a copy`);
  await rsync(`+:${folder}/a copy`, join(folder, "back"));
  expect(readFileSync(join(folder, "back")).equals(bytes)).toBe(true);
});

test.skipIf(tmuxIsMissing)("on a terminal queue gives a pty, qsh none, and the last toggle holds", async () => {
  const bash = await openBash({ home: cluster.home });
  await bash.type(`for call in 'queue --' 'qsh +' 'queue -p -n --' 'qsh -n -p +'; do ctl compat $call tty; done`);
  expect(await bash.sees(/pts\/\d+\nnot a tty\nnot a tty\n\/dev\/pts/)).toBeTruthy();
});
