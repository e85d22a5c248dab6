import { spawn, spawnSync } from "node:child_process";
import { randomBytes } from "node:crypto";
import { once } from "node:events";
import { mkdirSync, readdirSync, readFileSync, writeFileSync } from "node:fs";
import { userInfo } from "node:os";
import { join } from "node:path";
import { describe, expect, test } from "vitest";
import { CTL, outcomeOf } from "../support/ctl.ts";
import { tempFolder } from "../support/folder.ts";
import { isAlive } from "../support/processes.ts";
import { pidsIn, type SiteSettings, siteOf } from "../support/site.ts";
import { makeKey, sshdIsMissing } from "../support/sshd.ts";
import { openBash, tmuxIsMissing } from "../support/tmux.ts";
import { until } from "../support/until.ts";

const isStopped = (pid: number) => /\) T /.test(readFileSync(`/proc/${pid}/stat`, "utf8"));
const rsyncIsMissing = spawnSync("rsync", ["--version"]).status !== 0;

/** What `ctl exec` and `ctl shell` must do over every transport, with a node n1 that is this machine. */
export function execCases(settings: () => SiteSettings): void {
  describe("with pipes", () => pipeCases(settings));
  describe.skipIf(tmuxIsMissing)("on a terminal (needs tmux)", () => terminalCases(settings));
}

function pipeCases(settings: () => SiteSettings): void {
  const site = () => siteOf(settings());
  const exec = (args: string[], options = {}) => site().ctl(["exec", "n1", ...args], options);
  /** Runs a bash line in which `$CTL` stands for `ctl exec` over this transport. */
  const bash = (line: string, cwd = tempFolder()) => {
    const { home = "/nonexistent/ctl", flags } = settings();
    const env = { ...process.env, CTL_HOME: home, CTL: [process.execPath, CTL, "exec", ...flags].join(" ") };
    return outcomeOf(spawn("bash", ["-c", line], { env, cwd, stdio: ["ignore", "pipe", "pipe"] }));
  };

  test("bytes pass unchanged and unlabelled, and the exit code is the command's", async () => {
    const input = randomBytes(3 << 20);
    const { code, stdoutBytes, stderr } = await exec(["--", "cat; printf oops >&2; exit 42"], { input });
    expect([code, stderr, stdoutBytes.equals(input)]).toEqual([42, "oops", true]);
  });

  test("variables, folder, umask, nice value and limits are carried over", async () => {
    const cwd = tempFolder();
    const setUp = "f() { :; }; export -f f; export MINE='a b' DISPLAY=:7 HOME=/x; umask 027; ulimit -Sn 321 -St 999";
    const report = 'echo "$MINE,$DISPLAY,$HOME,$SET"; pwd; umask; nice; ulimit -Sn; ulimit -St';
    const { stdout } = await bash(`${setUp}; nice -n 19 $CTL n1 -e SET=x=y -- '${report}'; true`, cwd);
    const [variables, ...rest] = stdout.trimEnd().split("\n");
    expect(variables).toMatch(/^a b,,(?!\/x,).+,x=y$/);
    expect(rest).toEqual([cwd, "0027", "19", "321", "999"]);
  });

  test("a missing folder is an error, and nothing runs", async () => {
    const { code, stdout, stderr } = await exec(["--cwd", "/nonexistent/folder", "--", "echo ran"]);
    expect([code === 0, stdout]).toEqual([false, ""]);
    expect(stderr).toContain("/nonexistent/folder");
  });

  test.for(["SIGKILL", "SIGUSR1", "SIGPIPE", "SIGSEGV"])("ctl dies of the command's %s", async (signal) => {
    const outcome = await exec(["--", `ulimit -c 0; kill -${signal.slice(3)} $$`]);
    // Over ssh a shell stands between, and cannot tell that one from an exit with 141.
    const isExit = signal === "SIGPIPE" && settings().transport.endsWith("ssh");
    expect(outcome).toMatchObject({ ...(isExit ? { code: 141 } : { code: null, signal }), stderr: "" });
  });

  test("ctl dies of a real-time signal, and dumps no core of its own", async () => {
    const cwd = tempFolder();
    const lines = "$CTL n1 -- 'kill -36 $$'; echo $?; $CTL n1 -- 'ulimit -c 0; kill -ABRT $$'; echo $?";
    const { stdout, stderr } = await bash(`ulimit -Sc hard; ${lines}`, cwd);
    expect([stdout, readdirSync(cwd)]).toEqual(["164\n134\n", []]);
    expect(stderr).toMatch(/Real-time signal 2.*Aborted/s);
    expect(stderr).not.toContain("core dumped");
  });

  test("each signal reaches the command, which decides what it means", async () => {
    const names = ["CONT", "INT", "HUP", "QUIT", "USR1", "USR2", "WINCH", "INT", "TERM"];
    // A signal that asks a process to end is followed by SIGCONT, so only the first of those is of interest.
    const then = { CONT: '$SIG{CONT} = "DEFAULT"', TERM: "exit 3" };
    const traps = names.map((name) => `$SIG{${name}} = sub { print "${name}\\n"; ${then[name] ?? ""} };`);
    const program = `$| = 1; ${traps.join("")} print "ready\\n"; select undef, undef, undef, 0.1 while 1`;
    const child = site().spawn(["exec", "n1", "--", "perl", "-e", program]);
    const outcome = outcomeOf(child);
    await once(child.stdout, "data");
    for (const name of names) {
      child.kill(`SIG${name}` as NodeJS.Signals);
      await once(child.stdout, "data");
    }
    expect(await outcome).toMatchObject({ code: 3, stdout: `ready\n${names.join("\n")}\n`, stderr: "" });
  });

  test("a reader that leaves ends both, as SIGPIPE would", async () => {
    const cwd = tempFolder();
    const { stdout, stderr } = await bash(
      "set -o pipefail; $CTL n1 -- 'echo $$ >pid; exec yes' | head -1; echo $?",
      cwd,
    );
    expect([stdout, stderr]).toEqual(["y\n141\n", ""]);
    const [pid] = await pidsIn(join(cwd, "pid"), 1);
    await until(() => !isAlive(pid));
  });

  test("-t gives a pty without a terminal, and --half-pty keeps standard error apart", async () => {
    const line = "test -t 1 && echo out; echo err >&2";
    expect(await exec(["-t", "--", line])).toMatchObject({ stdout: "out\r\nerr\r\n", stderr: "" });
    expect(await exec(["--half-pty", "--", line])).toMatchObject({ stdout: "out\r\n", stderr: "err\n" });
  });

  test("a pty's output is whole when the command has ended before it is read", async () => {
    const line = "$CTL n1 -t -- 'seq 13000; touch done' | (until [ -e done ]; do sleep 0.1; done; wc -c)";
    expect((await bash(line)).stdout).toBe("79894\n");
  });

  test("shell is a login shell at home, with none of the caller's variables", async () => {
    const input = '[ -z "$BASH" ] || shopt -q login_shell && echo "<$MINE,$PWD,$HOME>"; exit 5\n';
    const options = { input, env: { MINE: "x" } };
    const { code, stdout } = await site().ctl(["shell", "n1"], options);
    expect([code, stdout]).toEqual([5, expect.stringMatching(/<,(.+),\1>/)]);
  });

  test.skipIf(sshdIsMissing)("-A lets the command use the caller's ssh-agent (needs OpenSSH)", async () => {
    const cwd = tempFolder();
    makeKey(join(cwd, "key"), "-C", "forwarded-key");
    const line = 'ssh-add -q key; $CTL n1 -A -- ssh-add -l; $CTL n1 -- "echo without=\\$SSH_AUTH_SOCK"';
    expect((await bash(`ssh-agent sh -c '${line}'`, cwd)).stdout).toMatch(/forwarded-key.*\nwithout=\n$/);
  });

  test.skipIf(rsyncIsMissing)("it serves as rsync's remote shell (needs rsync)", async () => {
    const cwd = tempFolder();
    const bytes = randomBytes(2 << 20);
    mkdirSync(join(cwd, "from"));
    writeFileSync(join(cwd, "from/a b"), bytes);
    const outcome = await bash(`rsync -a -e "$CTL --rsh --" from/ ${userInfo().username}@n1:$PWD/to/`, cwd);
    expect(outcome).toMatchObject({ code: 0, stderr: "" });
    expect(readFileSync(join(cwd, "to/a b")).equals(bytes)).toBe(true);
  });
}

function terminalCases(settings: () => SiteSettings): void {
  const open = async () => {
    const bash = await openBash({ home: settings().home });
    const exec = ["ctl exec", ...settings().flags, "n1"].join(" ");
    const remotePid = async () => (await pidsIn(join(bash.folder, "pid"), 1))[0];
    return { bash, exec, remotePid };
  };

  test("size, resizes, TERM and modes follow, and the terminal is restored", async () => {
    const { bash, exec } = await open();
    const line = "echo is $TERM; stty size; stty -a | grep -o -e 'erase = ^H' -e -ixon; read x; stty size";
    await bash.type(
      `stty erase ^H -ixon; a=$(stty -g); TERM=vt220 ${exec} -- "${line.replace("$", "\\$")}"; b=$(stty -g)`,
    );
    await bash.sees(/^is vt220\n30 100\nerase = \^H\n-ixon$/m);
    await bash.raw();
    await bash.resize(90, 20);
    await bash.sees(/-ixon$/);
    await until(async () => (await bash.modes()).includes("rows 20"));
    await bash.press("Enter");
    await bash.sees(/^20 90$/m);
    await bash.prompt();
    await bash.type('[ "$a" = "$b" ]; echo same=$?');
    await bash.sees(/^same=0$/m);
  });

  test("much output reaches the terminal whole and in order", async () => {
    const { bash, exec } = await open();
    await bash.type(`script -qc '${exec} -- seq 300000' /dev/null | tr -d '\\r' | cmp - <(seq 300000); echo same=$?`);
    expect((await bash.sees(/^same=(\d)$/m))[1]).toBe("0");
  });

  test("redirection chooses pipes or a half pty, and -T forces pipes", async () => {
    const { bash, exec } = await open();
    writeFileSync(join(bash.folder, "which"), "for n in 0 1 2; do test -t $n && printf t || printf p; done; echo");
    await bash.type(`e() { ${exec} "$@" -- sh which; }; e; e 2>err; e | cat; e </dev/null; e -T`);
    await bash.sees(/^ttt\nttp\nppp\nppp\nppp$/m);
  });

  test.for(["-t", "-T"])("Ctrl-Z, jobs, bg, fg and Ctrl-C with %s", async (mode) => {
    const { bash, exec, remotePid } = await open();
    await bash.type(`${exec} ${mode} -- 'echo $$ >pid; exec sed -u s/^/got-/'`);
    const pid = await remotePid();
    await bash.type("one");
    await bash.sees(/^got-one$/m);
    await bash.press("C-z");
    await bash.sees(/Stopped .*local\$$/s);
    expect(isStopped(pid)).toBe(true);
    await bash.type("bg");
    await until(() => !isStopped(pid));
    // What is typed now is the shell's, and does not stop ctl.
    await bash.type("echo mine-$((1+1)); jobs");
    await bash.sees(/^mine-2\n.*Running/m);
    const shell = bash.foreground();
    await bash.type("fg");
    await (mode === "-t" ? bash.raw() : until(() => bash.foreground() !== shell));
    await bash.type("two");
    await bash.sees(/^got-two$/m);
    await bash.press("C-c");
    await bash.prompt();
    await bash.type("echo status=$?");
    await bash.sees(/^status=130$/m);
    expect(isAlive(pid)).toBe(false);
  });

  test("kill %1 ends a stopped command", async () => {
    const { bash, exec, remotePid } = await open();
    await bash.type(`${exec} -- 'echo $$ >pid; exec sleep 300'`);
    const pid = await remotePid();
    await bash.raw();
    await bash.press("C-z");
    await bash.sees(/Stopped .*local\$$/s);
    await bash.type("kill %1");
    await bash.sees(/Terminated/);
    expect(isAlive(pid)).toBe(false);
  });

  test("started in the background it leaves the terminal alone, and fg sends the size", async () => {
    const { bash, exec, remotePid } = await open();
    await bash.type(`${exec} -- 'echo $$ >pid; read x; stty size' &`);
    await remotePid();
    await bash.resize(80, 25);
    await bash.type("jobs");
    await bash.sees(/Running/);
    expect(await bash.modes()).not.toContain("-opost");
    await bash.type("fg");
    await bash.raw();
    await bash.press("Enter");
    await bash.sees(/^25 80$/m);
  });

  test("ending in the background does not reset the modes of the job in front", async () => {
    const { bash, exec, remotePid } = await open();
    await bash.type(`${exec} -- 'echo $$ >pid; exec sleep 300' & read; stty -ixon; kill $!; wait; echo over-$?; read`);
    await remotePid();
    await bash.press("Enter");
    await bash.sees(/^over-0$/m);
    expect(await bash.modes()).toContain("-ixon");
  });

  test("Ctrl-Z stops a pipeline whose reader takes nothing", async () => {
    const { bash, exec, remotePid } = await open();
    await bash.type(`${exec} -- 'echo $$ >pid; exec yes' | (head -c 9; exec sleep 300)`);
    const pid = await remotePid();
    await bash.sees(/^y$/m);
    await bash.press("C-z");
    await bash.sees(/Stopped .*local\$$/s);
    await until(() => isStopped(pid));
    await bash.type("kill %1");
    await until(() => !isAlive(pid));
  });

  test("Ctrl-C ends the script that called ctl, too", async () => {
    const { bash, exec } = await open();
    await bash.type(`bash -c '${exec} -- sleep 300; echo went-$?'`);
    await bash.raw();
    await bash.press("C-c");
    await bash.prompt();
    expect(await bash.screen()).not.toContain("went-130");
  });

  test("the terminal is restored when a signal ends ctl", async () => {
    const { bash, exec, remotePid } = await open();
    // Unlike an interactive shell, a script does not mend the terminal after a job.
    writeFileSync(join(bash.folder, "job"), `echo $$ >pid; exec ${exec} -- sleep 2`);
    await bash.type("sh -c 'a=$(stty -g); sh job; [ $a = $(stty -g) ]; echo same=$?'");
    const pid = await remotePid();
    await bash.raw();
    process.kill(pid, "SIGVTALRM");
    await bash.sees(/^same=0$/m);
  });

  test("closing the terminal hangs up the command, and ends ctl", async () => {
    const { bash, exec } = await open();
    await bash.type(`sh -c 'echo $$ >pid; exec ${exec} -- "echo \\$\\$ >>pid; exec sleep 300"'`);
    const pids = await pidsIn(join(bash.folder, "pid"), 2);
    await bash.raw();
    await bash.hangUp();
    await until(() => !pids.some(isAlive));
  });

  test("shell has job control of its own, and Enter ~ . hangs it up", async () => {
    const { bash, exec, remotePid } = await open();
    await bash.type(exec.replace("exec", "shell"));
    await bash.raw();
    await bash.type(`echo $$ >${bash.folder}/pid; sh -c 'echo in-$((1+1)); exec sleep 300'`);
    const pid = await remotePid();
    await bash.sees(/in-2$/m);
    await bash.press("C-z");
    await bash.sees(/Stopped .*sleep 300/);
    await bash.press("Enter", "~", ".");
    await bash.prompt();
    await until(() => !isAlive(pid));
  });
}
