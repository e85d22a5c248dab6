import { spawn, spawnSync } from "node:child_process";
import { createHash, randomBytes } from "node:crypto";
import { readdirSync, readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { afterAll, beforeAll, describe, expect, test } from "vitest";
import { SudoPassword, withSudo } from "../client/layers/sudo.ts";
import { NOBODY } from "../client/prompter.ts";
import { quote } from "../proto/quoting.ts";
import { type Account, addAccount, cannotTestSudo, startSite, WAYS } from "./support/account.ts";
import { CTL, outcomeOf } from "./support/ctl.ts";
import { tempFolder } from "./support/folder.ts";
import { isAlive } from "./support/processes.ts";
import { inOrder, pidsIn } from "./support/site.ts";
import { until } from "./support/until.ts";

function processesShowing(text, file) {
  return readdirSync("/proc").filter((pid) => {
    try {
      return readFileSync(`/proc/${pid}/${file}`, "utf8").includes(text);
    } catch {
      // Not a process, or one that has ended.
      return false;
    }
  });
}

test("a node without sudo says so", async () => {
  const bare = {
    start([target], { spec: { command } }) {
      const { status, stderr } = spawnSync(command[0], command.slice(1), { env: { PATH: tempFolder() } });
      target.output("stderr", stderr, () => {});
      target.ended({ status: "failed", exitCode: status, error: null });
    },
  };
  const outcome = await new Promise((ended) =>
    withSudo(bare, new SudoPassword(NOBODY)).start([{ ended }], { spec: { command: "true" } }),
  );
  expect(outcome).toMatchObject({ status: "failed", error: expect.stringContaining("sudo is not installed") });
});

describe.skipIf(cannotTestSudo)("--sudo (needs root, sudo and script)", () => {
  let free: Account;
  let asked: Account;
  let stranger: Account;
  beforeAll(async () => {
    free = await addAccount("NOPASSWD: ALL");
    asked = await addAccount("ALL");
    stranger = await addAccount();
  });
  afterAll(() => Promise.all([free, asked, stranger].map((account) => account?.remove())));

  describe.each(WAYS)("over %s", (way) => {
    let nodes: Awaited<ReturnType<typeof startSite>>;
    beforeAll(async () => {
      nodes = await startSite(way, [free, asked, stranger]);
    });
    afterAll(() => nodes?.stop());
    const site = (account = free) => nodes.withFlags("--sudo", "-l", account.name);

    /** Runs ctl in a terminal, and types the password at each prompt. */
    async function typing(account, password, args, input: Uint8Array | string = "") {
      const folder = tempFolder();
      writeFileSync(join(folder, "in"), input);
      const words = [process.execPath, CTL, "run", ...nodes.flags, "--sudo", "-l", account.name, "--json", ...args];
      const env = { ...process.env, SHELL: "/bin/sh", CTL_HOME: nodes.home ?? "/nonexistent/ctl" };
      const child = spawn("script", ["-qec", `${words.map(quote).join(" ")} <in >out`, "/dev/null"], {
        cwd: folder,
        env,
      });
      child.stdout.on(
        "data",
        (data) => String(data).includes("Password for sudo") && child.stdin.write(`${password}\r`),
      );
      const { stdout: screen } = await outcomeOf(child);
      return { screen, rows: inOrder(readFileSync(join(folder, "out"), "utf8")) };
    }

    test("root gets the variables, the folder and the input", async () => {
      const folder = tempFolder();
      const line = 'echo "$CTL_NODE $CTL_RANK $CTL_SIZE $PWD $PATH"; printf %s "$e"; /usr/bin/id -u; /bin/cat';
      const args = ["run", "n[1-2]", "--cwd", folder, "-e", "e=a'\n$b\\\n", "-e", "PATH=/none", "--", line];
      const { rows } = await site().json(args, { input: "in" });
      expect(rows).toMatchObject(
        [0, 1].map((i) => ({ stdout: `n${i + 1} ${i} 2 ${folder} /none\na'\n$b\\\n0\nin`, stderr: "" })),
      );
    });

    test("ends are kept, and a command that sounds like sudo runs once", async () => {
      const line =
        "echo ran; case $CTL_NODE in n1) kill $$;; n2) exit 143;; esac; echo sudo: a password is required >&2; exit 1";
      expect((await site().json(["run", "n[1-3]", "--", line])).rows).toMatchObject([
        { exitCode: null, signal: "SIGTERM", stderr: "" },
        { exitCode: 143, signal: null },
        { status: "failed", exitCode: 1, stdout: "ran\n", stderr: "sudo: a password is required\n" },
      ]);
    });

    test("a background process lives on, and ctl's own go", async () => {
      const word = randomBytes(8).toString("hex");
      const { stdout } = await site().ctl([
        "run",
        "n1",
        "-e",
        `A=x${word}`,
        "--",
        "sh",
        "-c",
        "sleep 200 & echo $!",
        word,
      ]);
      await until(() => processesShowing(word, "cmdline").length === 0);
      const pid = Number(stdout.slice(4));
      expect(isAlive(pid)).toBe(true);
      process.kill(pid);
    });

    test("a timeout ends root's whole tree", async () => {
      const pids = join(tempFolder(), "pids");
      const sleeper = `sh -c 'trap "" TERM; echo $$ >> ${pids}; exec sleep 300'`;
      const { rows } = await site().json(["run", "n1", "-u", "3", "--", `(setsid ${sleeper} &); ${sleeper} | cat`]);
      expect(rows).toMatchObject([{ status: "timeout" }]);
      const sleepers = await pidsIn(pids, 2);
      await until(() => !sleepers.some(isAlive), 15_000);
    });

    test("Ctrl-C reaches root's command, and a second one kills its tree", async () => {
      const pids = join(tempFolder(), "pids");
      const line = `trap 'echo $$ >> ${pids}' INT; setsid sleep 300 & echo $! >> ${pids}; while :; do sleep 0.1; done`;
      const child = site().spawn(["run", "n1", "--", line]);
      const outcome = outcomeOf(child);
      await pidsIn(pids, 1);
      child.kill("SIGINT");
      const tree = await pidsIn(pids, 2);
      child.kill("SIGINT");
      expect((await outcome).code).toBe(137);
      await until(() => !tree.some(isAlive), 15_000);
    });

    test("the password is asked once and shown nowhere, and a script and its input arrive whole", async () => {
      const script = join(tempFolder(), "check.sh");
      writeFileSync(
        script,
        "id -u; sha256sum; cat /proc/[0-9]*/cmdline /proc/[0-9]*/environ 2>/dev/null | tr '\\0' '\\n' | grep -acF -f $1\n",
      );
      const secret = asked.password.slice(-24);
      writeFileSync(`${script}.secret`, secret);
      const input = randomBytes(3_000_000);
      const { screen, rows } = await typing(
        asked,
        asked.password,
        ["n[1-3]", "--script", script, "--", `${script}.secret`],
        input,
      );
      const stdout = `0\n${createHash("sha256").update(input).digest("hex")}  -\n0\n`;
      expect(rows).toMatchObject(Array(3).fill({ stdout, stderr: "" }));
      expect(screen.match(/Password for sudo/g)).toHaveLength(1);
      expect(screen).not.toContain(secret);
    });

    test("a wrong password is tried on one node", async () => {
      const { rows } = await typing(asked, "typo", ["n[1-3]", "--", "echo ran"], `${asked.password}\n`);
      expect(rows).toMatchObject(Array(3).fill({ status: "denied", stdout: "", stderr: "" }));
      const untried = expect.stringContaining("the password was not tried");
      expect(rows.map((row) => row.error).sort()).toEqual(["sudo rejected the password", untried, untried]);
    });

    test("an account that sudoers does not list is told so", async () => {
      const { rows } = await typing(stranger, stranger.password, ["n1", "--", "true"]);
      expect(rows).toMatchObject([
        { status: "denied", stderr: "", error: expect.stringContaining("sudoers does not") },
      ]);
    });

    test("without a terminal, a node that needs the password is denied", async () => {
      const words = [CTL, "run", ...nodes.flags, "n1", "--sudo", "-l", asked.name, "--json", "-n", "--", "true"];
      const env = { ...process.env, CTL_HOME: nodes.home ?? "/nonexistent/ctl" };
      const { stdout } = await outcomeOf(spawn(process.execPath, words, { env, detached: true }));
      expect(inOrder(stdout)).toMatchObject([{ status: "denied", error: expect.stringContaining("no terminal") }]);
    });
  });
});
