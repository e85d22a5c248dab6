import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { describe, expect, onTestFinished, test } from "vitest";
import { sshdIsMissing, startSshd } from "./support/sshd.ts";
import { openBash, tmuxIsMissing } from "./support/tmux.ts";

const waitFor = (file) => `until [ -e ${file} ] || [ ! -d "$PWD" ]; do sleep 0.1; done`;

describe.skipIf(tmuxIsMissing)("on a terminal, where tmux is installed", () => {
  test("the progress line counts, answers Enter, and leaves no trace in the output", async () => {
    const bash = await openBash();
    const line = `case %h in n1) exit;; n2) exit 3;; esac; ${waitFor("a")}; echo one; ${waitFor("b")}`;
    await bash.type(`ctl run 'n[1-4]' --via local -N -- '${line}'`);
    await bash.sees(/\nctl: 2\/4 done, 1 failed, 2 running: n\[3-4\]$/);
    await bash.press("Enter");
    await bash.sees(/\nctl: failed: n2\nctl: running: n\[3-4\] \(2\)\n/);
    writeFileSync(join(bash.folder, "a"), "");
    await bash.sees(/\(2\)\none\none\nctl: 2\/4 done.*$/);
    writeFileSync(join(bash.folder, "b"), "");
    await bash.sees(/\none\nctl: n2: exited with exit code 3\nlocal\$$/);
  });

  test("the line is cut to the width", async () => {
    const bash = await openBash({ columns: 30 });
    // No loop: bash carries on after a SIGINT that comes just as its child ends.
    await bash.type("ctl run 'n[1-4]' --via local -P -- sleep 60");
    await bash.sees(/\nctl: 0\/4 done, 4 running: \.\.\.$/);
    await bash.press("C-c");
    await bash.prompt();
  });

  test.skipIf(sshdIsMissing)("a question has the terminal to itself, where sshd is installed", async () => {
    const client = (folder) => [
      "BatchMode no",
      "StrictHostKeyChecking ask",
      `UserKnownHostsFile ${join(folder, "unknown")}`,
    ];
    const sshd = await startSshd({ client });
    onTestFinished(sshd.stop);
    const bash = await openBash();
    await bash.type(`clear; ctl run n1 -P -F ${sshd.config} -- 'cd ${bash.folder}; ${waitFor("a")}'`);
    await bash.sees(/^The host key .*\nTrust it\? .*\)$/m);
    await bash.type("yes");
    await bash.sees(/Trust it\? .*\) yes\n(.*\n)?ctl: 0\/1 done, 1 running: n1$/);
    writeFileSync(join(bash.folder, "a"), "");
    await bash.prompt();
    expect(await bash.screen()).not.toContain("0/1 done");
  });

  test("in the background it neither draws nor reads", async () => {
    const bash = await openBash();
    await bash.type(`ctl run n1 --via local -P -- 'sleep 0.5; echo up; ${waitFor("a")}' &`);
    await bash.sees(/n1: up/);
    await bash.type("touch a; wait $!; echo status $?");
    await bash.sees(/status 0/);
    expect(await bash.screen()).not.toMatch(/0\/1 done|Stopped/);
  });
});
