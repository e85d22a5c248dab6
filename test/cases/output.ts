import { createHash, randomBytes } from "node:crypto";
import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { tempFolder } from "../support/folder.ts";
import { isAlive } from "../support/processes.ts";
import { pidsIn, type Site } from "../support/site.ts";
import { until } from "../support/until.ts";

const sha = (data) => createHash("sha256").update(data).digest("hex");

/** What every transport must do with output and input. */
export function outputCases(site: () => Site): void {
  test("a last line without a newline is shown, and standard error stays apart", async () => {
    const outcome = await site().ctl(["run", "n1", "--", "printf yes; printf no >&2"]);
    expect(outcome).toMatchObject({ code: 0, stdout: "n1: yes\n", stderr: "n1: no\n" });
  });

  test("bytes that are not UTF-8 arrive unchanged", async () => {
    const { stdoutBytes } = await site().ctl(["run", "n1", "--", "printf 'caf\\351'"]);
    expect(stdoutBytes.toString("latin1")).toBe("n1: caf\xe9\n");
  });

  test("exit never overtakes output, and --json loses none of it", async () => {
    const file = join(tempFolder(), "random");
    const data = randomBytes(5_000_000);
    writeFileSync(file, data);
    const { rows } = await site().json(["run", "n[1-3]", "--", "cat", file]);
    expect(rows.map((row) => sha(Buffer.from(row.stdoutBase64, "base64")))).toEqual(Array(3).fill(sha(data)));
  });

  test("lines are whole, labelled and in order per node", async () => {
    const { stdout } = await site().ctl(["run", "n[1-3]", "--", "for i in $(seq 3000); do printf a; echo $i; done"]);
    const lines = stdout.split("\n").slice(0, -1);
    expect(lines).toHaveLength(9000);
    for (const node of ["n1", "n2", "n3"]) {
      const expected = Array.from({ length: 3000 }, (_, i) => `${node}: a${i + 1}`);
      expect(lines.filter((line) => line.startsWith(node))).toEqual(expected);
    }
  });

  test("a reader that leaves ends the run quietly, and the commands with it", async () => {
    const pids = join(tempFolder(), "pids");
    const line = `run n1 -- 'echo $$ >> ${pids}; exec yes' | head -1; echo \${PIPESTATUS[0]}`;
    expect(await site().shell(line)).toMatchObject({ stdout: "n1: y\n141\n", stderr: "" });
    const [pid] = await pidsIn(pids, 1);
    await until(() => !isAlive(pid), 15_000);
  });

  test("endless input does not hold a command that ignores it", async () => {
    expect(await site().shell("yes | run n1 -- echo ok")).toMatchObject({ code: 0, stdout: "n1: ok\n", stderr: "" });
  });

  test("input reaches every node whole, also one that starts later, and then ends", async () => {
    const input = randomBytes(20_000_000);
    const { rows } = await site().json(["run", "n[1-3]", "-f", "2", "--", "sha256sum"], { input });
    expect(rows.map((row) => row.stdout)).toEqual(Array(3).fill(`${sha(input)}  -\n`));
  });

  test("a node that closes its input does not starve the others", async () => {
    const done = join(tempFolder(), "done");
    const line = `if [ $CTL_NODE = n1 ]; then exec <&-; until [ -e ${done} ]; do sleep 0.1; done; else wc -c; : >${done}; fi`;
    const outcome = await site().ctl(["run", "n[1-2]", "--", line], { input: Buffer.alloc(20_000_000) });
    expect(outcome).toMatchObject({ code: 0, stdout: "n2: 20000000\n" });
  });

  test("-n passes no input on", async () => {
    expect((await site().ctl(["run", "n1", "-n", "--", "wc", "-c"], { input: "x" })).stdout).toBe("n1: 0\n");
  });

  test("/dev/stdin and /dev/stderr work", async () => {
    const outcome = await site().ctl(["run", "n1", "--", "cat /dev/stdin; echo y > /dev/stderr"], { input: "x\n" });
    expect(outcome).toMatchObject({ code: 0, stdout: "n1: x\n", stderr: "n1: y\n" });
  });

  test("one word is a shell line, several are exact, and --shell joins them", async () => {
    const print = async (...args) => (await site().ctl(["run", "n1", ...args])).stdout;
    expect(await print("--", "bar=baz; echo $bar")).toBe("n1: baz\n");
    const words = ["a b", "$HOME", ";", "", "'\"\\!", "é*", "--", "two\nlines"];
    const expected = words.flatMap((word) => word.split("\n")).map((word) => `n1: ${word}\n`);
    expect(await print("--", "printf", "%s\\n", ...words)).toBe(expected.join(""));
    expect(await print("--shell", "--", "echo", "a;", "echo", "$CTL_NODE")).toBe("n1: a\nn1: n1\n");
  });

  test("a background process does not hold the run, and lives on", async () => {
    const { stdout, code } = await site().ctl(["run", "n1", "--", "sleep 200 & echo $!"]);
    const pid = Number(stdout.slice(4));
    expect([code, isAlive(pid)]).toEqual([0, true]);
    process.kill(pid);
  });

  test("commands see their node, rank, size, variables and folder, and nothing of the caller's", async () => {
    const line = 'echo "$CTL_NODE $CTL_RANK $CTL_SIZE $A $PWD $LEAK"';
    const args = ["run", "n3,n1", "-e", "A=b='c $d", "--cwd", "/usr", "--", line];
    const { rows } = await site().json(args, { env: { LEAK: "leaked" } });
    expect(rows.map((row) => row.stdout)).toEqual(["n1 0 2 b='c $d /usr \n", "n3 1 2 b='c $d /usr \n"]);
  });
}
