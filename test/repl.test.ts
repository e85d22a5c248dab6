import { readFileSync, statSync } from "node:fs";
import { join } from "node:path";
import { describe, expect, test } from "vitest";
import { runCtl } from "./support/ctl.ts";
import { sshdIsMissing, startSshd } from "./support/sshd.ts";
import { openBash, tmuxIsMissing } from "./support/tmux.ts";

const piped = (input: string) => runCtl(["repl", "n1", "--via", "local", "-f", "1"], { input });

test("piped lines change the nodes and the format, and the worst status counts", async () => {
  const { stdout, code } = await piped(
    "\uFEFFecho %h; exit 3\r\n\r\n+n[2-3]\n-n1\n=\necho x\n!echo %h\n@m1\n=\ncat; echo end",
  );
  expect(stdout).toBe("n1: n1\n---------------\nn[2-3] (2)\n---------------\nx\nLOCAL: %h\nm1: end\n");
  expect(code).toBe(3);
});

test("nothing runs after a piped change of nodes that failed", async () => {
  expect(await piped("@n[2-\necho ran\n")).toMatchObject({ code: 2, stdout: "" });
});

test.skipIf(sshdIsMissing)("commands share one connection (needs sshd)", async () => {
  const sshd = await startSshd();
  const input = "echo $SSH_CONNECTION\n".repeat(3);
  const { stdout } = await runCtl(["repl", "n1", "-F", sshd.config], { input }).finally(() => sshd.stop());
  expect(stdout).toMatch(/^(n1: 127\.0\.0\.1 \d+ .*\n)\1\1$/);
});

describe.skipIf(tmuxIsMissing)("on a terminal (needs tmux)", () => {
  test("Ctrl-C stops only the command, and the history is kept and searched", async () => {
    const bash = await openBash();
    const start = "XDG_STATE_HOME=$PWD/state ctl repl n1 --via local";
    await bash.type(start);
    await bash.sees(/ctl>$/);
    await bash.type("echo sum $((40 + 2))\r@n[\r");
    await bash.sees(/n1: sum 42\n[^$]*ctl: bad node set[^$]*\nctl>$/);
    await bash.type(" echo up; sleep 60\recho not $((1 + 1))");
    await bash.sees(/n1: up$/);
    await bash.press("C-c");
    await bash.sees(/(SIGINT|130)\nctl>$/);
    await bash.press("half", "C-c");
    await bash.sees(/half\^C\nctl>$/);
    await bash.press("C-d");
    await bash.prompt();
    const file = join(bash.folder, "state/ctl/history");
    expect(readFileSync(file, "utf8")).toBe("# ctl history, format 1\necho sum $((40 + 2))\n@n[\n");
    expect(statSync(file).mode & 0o777).toBe(0o600);

    await bash.type(`clear; ${start}`);
    await bash.sees(/ctl>$/);
    await bash.press("C-r", "sum");
    await bash.sees(/search\)'sum': echo sum \$\(\(40 \+ 2\)\)$/);
    await bash.press("C-e", "0", "Enter");
    await bash.sees(/n1: sum 420\nctl>$/);
    await bash.press("Up", "1", "Enter");
    await bash.sees(/n1: sum 4201\nctl>$/);
  });

  test("clush without a command prompts", async () => {
    const bash = await openBash();
    await bash.type("XDG_STATE_HOME=$PWD/state ctl compat clush -R exec -bw 'n[1-2]'; echo status $?");
    await bash.sees(/Working with nodes: n\[1-2\]\nclush>$/);
    await bash.type("echo x; false\rquit");
    await bash.sees(/-\nx\nclush: n\[1-2\] \(2\): exited with exit code 1\nclush> quit\nstatus 0/);
  });

  test("a run mode of clush asks for its password once, and gives it to each command", async () => {
    const bash = await openBash();
    await bash.type("ctl compat clush -O history_size=0 -O password_prompt=yes -R exec -w n1");
    await bash.sees(/Password:$/);
    await bash.type("hidden");
    await bash.sees(/clush>$/);
    await bash.type("wc -c\rwc -l");
    await bash.sees(/n1: 7\nclush> wc -l\nn1: 1\nclush>$/);
    expect(await bash.screen()).not.toContain("hidden");
  });
});
