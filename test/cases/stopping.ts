import { join } from "node:path";
import { expect, test } from "vitest";
import { outcomeOf } from "../support/ctl.ts";
import { tempFolder } from "../support/folder.ts";
import { isAlive } from "../support/processes.ts";
import { inOrder, pidsIn, type Site } from "../support/site.ts";
import { until } from "../support/until.ts";

/** What every transport must do with exit statuses, timeouts and interrupts. */
export function stoppingCases(site: () => Site): void {
  test("the exit status is the largest, and the summary names the failed nodes", async () => {
    const { code, stderr, rows } = await site().json(["run", "n[1-3]", "--", "[ $CTL_RANK = 0 ] || exit 7"]);
    expect([code, stderr]).toEqual([7, "ctl: n[2-3] (2): exited with exit code 7\n"]);
    const common = { signal: null, stdout: "", stderr: "", transport: site().transport, error: null };
    expect(rows[0]).toEqual({ ...common, node: "n1", status: "ok", exitCode: 0, durationMs: expect.any(Number) });
    expect(rows[1]).toMatchObject({ ...common, node: "n2", status: "failed", exitCode: 7 });
  });

  test("a command's own 255 or 143 is not taken for a lost node or a signal", async () => {
    const { rows } = await site().json(["run", "n[1-2]", "--", "exit $((255 - 112 * CTL_RANK))"]);
    expect(rows).toMatchObject([
      { status: "failed", exitCode: 255, signal: null },
      { status: "failed", exitCode: 143, signal: null },
    ]);
  });

  test("death by a signal is 128 plus its number", async () => {
    const { code, rows } = await site().json(["run", "n1", "--", "kill -TERM $$"]);
    expect([code, rows]).toMatchObject([143, [{ status: "failed", exitCode: null, signal: "SIGTERM", stderr: "" }]]);
  });

  test("a command that cannot start gives 127 or 126", async () => {
    const status = async (...args) => (await site().ctl(["run", "n1", ...args])).code;
    expect(await status("--", "no-such-command", "x")).toBe(127);
    expect(await status("--", "/etc/passwd", "x")).toBe(126);
    expect(await status("--cwd", "/no/such/folder", "--", "true")).toBe(126);
  });

  test("after too many failures the other nodes are skipped", async () => {
    const { code, rows } = await site().json(["run", "n[1-3]", "--batch", "1", "--max-fail", "0", "--", "false"]);
    expect([code, rows.map((row) => row.status)]).toEqual([1, ["failed", "skipped", "skipped"]]);
  });

  test("a timeout keeps the output so far and ends the whole tree", async () => {
    const pids = join(tempFolder(), "pids");
    const sleeper = `sh -c 'trap "" TERM; echo $$ >> ${pids}; exec sleep 300'`;
    const { code, rows } = await site().json([
      "run",
      "n1",
      "-u",
      "3",
      "--",
      `echo hi; setsid ${sleeper} & ${sleeper} | cat`,
    ]);
    expect([code, rows]).toMatchObject([124, [{ status: "timeout", stdout: "hi\n" }]]);
    const sleepers = await pidsIn(pids, 2);
    await until(() => !sleepers.some(isAlive), 10_000);
  });

  test("Ctrl-C reaches the commands, also after input has ended, and starts no more", async () => {
    const pids = join(tempFolder(), "pids");
    const line = `cat; echo $$ >> ${pids}; exec sleep 300`;
    const child = site().spawn(["run", "n[1-3]", "-f", "2", "--json", "--", line], { input: "x" });
    const outcome = outcomeOf(child);
    const sleepers = await pidsIn(pids, 2);
    child.kill("SIGINT");
    const { code, stdout } = await outcome;
    expect([code, inOrder(stdout)]).toMatchObject([
      130,
      [{ signal: "SIGINT" }, { signal: "SIGINT" }, { status: "skipped" }],
    ]);
    expect(sleepers.filter(isAlive)).toEqual([]);
  });

  test("a second Ctrl-C kills a command that outlasts the first", async () => {
    const pids = join(tempFolder(), "pids");
    const line = `trap 'echo $$ >> ${pids}' INT; setsid sleep 300 & echo $! >> ${pids}; while :; do sleep 0.1; done`;
    const child = site().spawn(["run", "n1", "--", line]);
    const outcome = outcomeOf(child);
    await pidsIn(pids, 1);
    child.kill("SIGINT");
    const tree = await pidsIn(pids, 2);
    child.kill("SIGINT");
    expect((await outcome).code).toBe(137);
    await until(() => !tree.some(isAlive), 10_000);
  });
}
