import { execFileSync, spawn } from "node:child_process";
import { existsSync } from "node:fs";
import { join } from "node:path";
import { afterAll, beforeAll, describe, expect, onTestFinished, test } from "vitest";
import { type Cluster, jsonLines, runCtl, startCluster, tempFolder, until } from "./support/cluster.ts";
import { makeKey, type Sshd, sshdIsMissing, startSshd } from "./support/sshd.ts";
import { openBash, tmuxIsMissing } from "./support/tmux.ts";

// Draws its size in the middle of the alternate screen, and again on each resize.
const FULL_SCREEN = `
draw() { printf '\\033[2J\\033[5;10Hsize %s' "$(stty size)"; }
trap draw WINCH; trap 'exit 5' INT
printf '\\033[?1049h\\033[?1000h\\033[?25l'; draw
while :; do sleep 0.1; done`;

async function detachAndReturn(home: string, flags: string[] = []) {
  const started = await runCtl(["session", "start", "n1", "--name", "screen", ...flags, "--", FULL_SCREEN], { home });
  expect(started.code, started.stderr).toBe(0);
  const terminal = await openBash({ home });
  const modes = await terminal.modes();
  await terminal.type("ctl attach screen");
  await terminal.sees(/^ {9}size 30 100$/m);
  await terminal.type("\r~.");
  await terminal.sees(/ctl attach screen\n.*detached from screen\nlocal\$$/s);
  expect(await terminal.screen()).not.toContain("size 30");
  await until(async () => (await terminal.modes()) === modes);
  await terminal.resize(70, 20);
  await terminal.type("ctl attach screen; echo status $?");
  await terminal.sees(/^ {9}size 20 70$/m);
  await terminal.resize(90, 25);
  await terminal.sees(/^ {9}size 25 90$/m);
  await terminal.press("C-c");
  await terminal.sees(/^status 5$/m);
}

describe.skipIf(tmuxIsMissing)("on an agent", () => {
  let cluster: Cluster;
  beforeAll(async () => {
    cluster = await startCluster("n1");
  });
  afterAll(() => cluster?.stop());

  test("a full-screen program is detached, resized and attached again", () => detachAndReturn(cluster.home));

  test("the screen says when it is reconnecting, and is then as it was", async () => {
    await cluster.ctl(["session", "start", "n1", "--name", "cat", "--", "printf ready:; exec cat"]);
    const terminal = await openBash({ home: cluster.home });
    await terminal.type("ctl attach cat");
    await terminal.sees(/ready:$/);
    await cluster.kill("n1", "SIGTERM");
    await terminal.sees(/ready:\[ctl: reconnecting\]$/);
    await terminal.press("x", "y");
    await cluster.start("n1");
    await terminal.sees(/ready:xy$/);
  });

  test.skipIf(sshdIsMissing)("SSH_AUTH_SOCK leads to the ssh-agent of whoever is attached with -A", async () => {
    await cluster.ctl(["session", "start", "n1", "--name", "keys", "-e", "PS1=remote> ", "--", "sh", "-i"]);
    const terminal = await openBash({ home: cluster.home });
    for (const key of ["first", "second"]) {
      const socket = join(terminal.folder, `${key}.sock`);
      const sshAgent = spawn("ssh-agent", ["-D", "-a", socket], { stdio: "ignore" });
      onTestFinished(() => void sshAgent.kill());
      await until(() => existsSync(socket));
      const file = makeKey(join(terminal.folder, key), "-C", `${key}-key`);
      execFileSync("ssh-add", ["-q", file], { env: { ...process.env, SSH_AUTH_SOCK: socket } });
      await terminal.type(`SSH_AUTH_SOCK=${socket} ctl attach keys -A`);
      await terminal.sees(/remote>$/);
      await terminal.type("ssh-add -l");
      await terminal.sees(new RegExp(`${key}-key.*\nremote>$`));
      await terminal.type("~.");
      await terminal.sees(/detached from keys\n(local\$\n)*local\$$/);
    }
    await cluster.ctl(["session", "send", "keys", "--", "ssh-add -l || exit 9"]);
    await until(async () => (await cluster.ctl(["session", "ls", "keys", "--json"])).stdout.includes('"exitCode":9'));
  });
});

describe.skipIf(tmuxIsMissing || sshdIsMissing)("without an agent", () => {
  const home = tempFolder();
  const session = (...args: string[]) => runCtl(["session", ...args], { home });
  const states = async (name: string) =>
    jsonLines((await session("ls", name, "--json")).stdout)
      .map(({ node, state, exitCode }) => `${node} ${state} ${exitCode}`)
      .join();
  let sshd: Sshd;
  beforeAll(async () => {
    sshd = await startSshd({ server: [`SetEnv TMUX_TMPDIR=${home}`] });
  });
  afterAll(async () => {
    for (const name of ["ask", "screen"]) for (const verb of ["kill", "rm"]) await session(verb, name);
    await sshd?.stop();
  });

  test("tmux holds the session, with the exact arguments, and keeps its log and status", async () => {
    const command = ["sh", "-c", 'printf "[%s]" "$@"; echo; read -r x; echo "$CTL_NODE got $x"; exit 3', "sh"];
    const started = await session(
      "start",
      "web[1-2]",
      "-F",
      sshd.config,
      "--name",
      "ask",
      "--",
      ...command,
      "a;",
      "#{b} '",
      "",
    );
    expect(started.code, started.stderr).toBe(0);
    await until(async () => (await session("log", "ask", "web1")).stdout === "[a;][#{b} '][]\n");
    expect((await session("send", "ask", "web1", "--", "Enter;")).code).toBe(0);
    await until(async () => (await states("ask")) === "web1 exited 3,web2 running null");
    expect((await session("log", "ask")).stdout).toContain("web1: web1 got Enter;\n");
    expect((await session("start", "web1", "-F", sshd.config, "--name", "ask", "--", "true")).code).toBe(2);
    expect((await session("kill", "ask")).code).toBe(0);
    expect(await states("ask")).toBe("web1 exited 3,web2 exited null");
  });

  test("a full-screen program is detached, resized and attached again", () =>
    detachAndReturn(home, ["-F", sshd.config]));

  test("a node without tmux says so", async () => {
    const { code, stderr } = await session(
      "start",
      "web1",
      "-F",
      sshd.config,
      "-e",
      `PATH=${home}`,
      "--name",
      "no",
      "--",
      "true",
    );
    expect([code, stderr]).toEqual([127, expect.stringContaining("tmux is not installed")]);
    expect(await states("no")).toBe("");
  });
});
