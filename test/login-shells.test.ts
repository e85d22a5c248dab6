// The same lines over a real sshd, whatever shell the account has and whatever its start-up files do.
import { execFileSync } from "node:child_process";
import { copyFileSync, existsSync, mkdirSync, readFileSync, writeFileSync } from "node:fs";
import { getPriority } from "node:os";
import { join } from "node:path";
import { PassThrough } from "node:stream";
import { afterAll, beforeAll, describe, expect, onTestFinished, test } from "vitest";
import { type Cluster, connect } from "../client/index.ts";
import { clientOf } from "../client/public/connect.ts";
import { answersOf } from "../client/session/part.ts";
import { fileWith } from "./support/dialing.ts";
import { tempFolder } from "./support/folder.ts";
import { type Sshd, sshdIsMissing, startSshd } from "./support/sshd.ts";
import { tmuxIsMissing } from "./support/tmux.ts";
import { until } from "./support/until.ts";

const POSIX_LINE = `words="a b"; status=1; printf '<%s>' $words /no/such* =ls "$status" "$OWN"; printf oops >&2`;
const ITS_OUTPUT = "<a><b></no/such*><=ls><1><given>";
const env = { OWN: "given" };
const terminal = { term: "vt220", columns: 80, rows: 24 };

/** An sshd that hands each line to `launcher`, and a client of it, for the enclosing `describe`. */
function nodeWith(launcher: (home: string) => string) {
  const node = {} as { home: string; sshd: Sshd; cluster: Cluster; reach: { sshConfig: string } };
  beforeAll(async () => {
    const home = tempFolder();
    const command = `export HOME=${home} TMUX_TMPDIR=${home}; ${launcher(home)} -c "$SSH_ORIGINAL_COMMAND"`;
    const sshd = await startSshd({ server: [`ForceCommand ${command}`] });
    Object.assign(node, { home, sshd, cluster: await connect({ home }), reach: { sshConfig: sshd.config } });
  });
  afterAll(async () => {
    await node.cluster?.close();
    await node.sshd?.stop();
  });
  return node;
}

for (const [shell, startup, assignment] of [
  ["/bin/bash", ".bashrc", "export OWN=startup"],
  ["/usr/bin/zsh", ".zshenv", "export OWN=startup"],
  ["/usr/bin/tcsh", ".tcshrc", "setenv OWN startup"],
  ["/usr/bin/fish", ".config/fish/config.fish", "set -x OWN startup"],
]) {
  describe.skipIf(sshdIsMissing || !existsSync(shell))(`an account with ${shell} and a noisy ${startup}`, () => {
    const node = nodeWith((home) => {
      mkdirSync(join(home, ".config/fish"), { recursive: true });
      writeFileSync(join(home, startup), `sh -c 'printf hello; echo warning >&2'\n${assignment}\ncd /\n`);
      return `SHELL=${shell} SHLVL=0 exec ${shell}`;
    });
    async function run(line: string, options = {}) {
      const [answer] = await answersOf(clientOf(node.cluster).run("n1", line, { ...node.reach, ...options }));
      return answer.stdout.toString();
    }

    test("gives a line's output alone, with and without a terminal", async () => {
      const piped = await node.cluster.run("n1", POSIX_LINE, { ...node.reach, env });
      expect(await piped.results).toMatchObject([{ status: "ok", stdout: ITS_OUTPUT, stderr: "oops" }]);
      expect(await run(POSIX_LINE, { env, terminal })).toBe(`${ITS_OUTPUT}oops`);
    });

    test("keeps what the file exports, and the folder that was asked for", async () => {
      expect(await run("echo $OWN; pwd", { cwd: node.home })).toBe(`startup\n${node.home}\n`);
    });

    test("pulls a file unchanged", async () => {
      const dest = tempFolder();
      const copy = await node.cluster.pull("n1", [fileWith("exact\n")], { ...node.reach, dest });
      expect(await copy.results).toMatchObject([{ status: "ok" }]);
      expect(readFileSync(join(dest, "file.n1"), "utf8")).toBe("exact\n");
    });

    test.skipIf(tmuxIsMissing)("runs the line alike in a session", async () => {
      const { sessions } = node.cluster;
      onTestFinished(async () => {
        await sessions.kill("s");
        await sessions.remove("s");
      });
      await sessions.start("n1", `${POSIX_LINE}; read key`, { ...node.reach, name: "s", env });
      let log = "";
      await until(async () => {
        log = "";
        for await (const event of sessions.logs("s")) if (event.type === "output") log += Buffer.from(event.data);
        return log.includes("oops") || (await sessions.list("s"))[0].state !== "running";
      });
      expect(log.trim()).toBe(`${ITS_OUTPUT}oops`);
    });
  });
}

const BUSYBOX = "/bin/busybox";

describe.skipIf(sshdIsMissing || !existsSync(BUSYBOX) || process.getuid() !== 0)("a node with only busybox", () => {
  const node = nodeWith((home) => {
    const bin = join(home, "bin");
    mkdirSync(bin);
    copyFileSync(BUSYBOX, join(bin, "busybox"));
    execFileSync(join(bin, "busybox"), ["--install", bin]);
    const enter = `mount -n --bind ${bin} /bin && PATH=/bin SHELL=/bin/sh exec /bin/sh "$@"`;
    return `exec unshare --mount /bin/sh -c '${enter}' sh`;
  });

  test("runs a line, with its nice value and limits, and times it out", async () => {
    const nice = Math.min(getPriority() + 3, 19);
    const limits = [{ resource: "nofile", soft: 100, hard: 200 }];
    const line = `${POSIX_LINE}; cut -d' ' -f19 /proc/$$/stat; ulimit -n; sleep 300`;
    const run = await node.cluster.run("n1", line, { ...node.reach, env, nice, limits, timeoutMs: 1500 });
    expect(await run.results).toMatchObject([
      { status: "timeout", error: null, stdout: `${ITS_OUTPUT}${nice}\n100\n`, stderr: "oops" },
    ]);
  });

  test.for([terminal, undefined])("wakes a stopped command to end it (terminal: %o)", async (terminal) => {
    const line =
      "(until grep -q ') T' /proc/$$/stat; do sleep 0.05; done; echo stopped) & trap 'exit 7' TERM; kill -STOP $$";
    const options = { ...node.reach, terminal, input: new PassThrough(), timeoutMs: 10_000 };
    const run = await clientOf(node.cluster).run("n1", line, options);
    const results = [];
    for await (const event of run) {
      if (event.type === "output") run.signal("SIGTERM");
      if (event.type === "ended") results.push(event.result);
    }
    expect(results).toMatchObject([{ status: "failed", exitCode: 7 }]);
  });
});
