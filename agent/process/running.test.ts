import { execFile } from "node:child_process";
import { readFileSync } from "node:fs";
import { promisify } from "node:util";
import { describe, expect, onTestFinished, test } from "vitest";
import { wire } from "../../proto/messages.ts";
import { readProcess, signalProcess } from "./process-table.ts";
import { begin, run } from "./testing.ts";

const { How } = wire.Ended;
const isRoot = process.getuid() === 0;
const eventually = (read) => expect.poll(read, { timeout: 30_000, interval: 10 });
const isAlive = (pid) => readProcess(pid)?.alive ?? false;
const pidsIn = (text) => (text.match(/\d+/g) ?? []).map(Number);
const write = (process, data) => new Promise((resolve) => process.write(data, resolve));

function killAfterTest(pids) {
  const entries = pids.flatMap((pid) => readProcess(pid) ?? []);
  onTestFinished(() => {
    for (const entry of entries) signalProcess(entry, 9);
  });
}

/** Starts a line and waits until it has printed `count` pids. */
async function beginWithPids(spec, count = 1, options = {}) {
  const started = await begin(spec, options);
  await eventually(() => pidsIn(started.stdout()).length).toBe(count);
  const pids = pidsIn(started.stdout());
  killAfterTest(pids);
  return { ...started, pids };
}

describe("output", () => {
  test("a pause slows the command, and nothing is lost", async () => {
    const { process, result, stdout, pids } = await beginWithPids({ line: "echo $$; read x; exec seq 1000000" }, 1, {
      hasInput: true,
    });
    process.pause();
    process.endInput();
    await eventually(() => readFileSync(`/proc/${pids[0]}/stat`, "utf8")).toContain("(seq) S");
    expect(stdout()).toBe(`${pids[0]}\n`);
    process.resume();
    expect((await result).stdout).toBe(`${pids[0]}\n${Array.from({ length: 1e6 }, (_, n) => `${n + 1}\n`).join("")}`);
  });

  test("what was written before the exit outlasts a pause longer than the drain", async () => {
    const line = "echo $$; read x; head -c 60000 /dev/zero; echo a >&2; sleep 0.05; echo b >&2";
    const { process, result, pids } = await beginWithPids({ line }, 1, { hasInput: true });
    process.pause();
    process.endInput();
    // It is reaped only after the drain.
    await eventually(() => readProcess(pids[0])).toBeUndefined();
    process.resume();
    expect(await result).toMatchObject({ stdout: `${pids[0]}\n${"\0".repeat(60_000)}`, stderr: "a\nb\n" });
  });

  test("an observer that pauses at each chunk hears nothing while paused", async () => {
    let paused = false;
    let early = 0;
    const started = await begin({ line: "seq 200000 >&2 & seq 200000; wait" }, {}, () => {
      if (paused) early++;
      paused = true;
      started.process.pause();
      setImmediate(() => {
        paused = false;
        started.process.resume();
      });
    });
    const { stdout, stderr } = await started.result;
    expect([early, stdout.length, stdout === stderr]).toEqual([0, 1_288_895, true]);
  });

  test("a background process does not hold the end, and lives on", async () => {
    const { result, pids, process } = await beginWithPids({ line: "sleep 200 & echo $!" });
    expect(await result).toMatchObject({ how: How.EXITED, exitCode: 0 });
    process.kill();
    process.signal(9);
    await run({ line: "true" });
    expect(isAlive(pids[0])).toBe(true);
  });

  test("nor does one that floods the pipe", async () => {
    const slowReader = await begin({ line: "yes & echo $! >&2" }, {}, () => {
      slowReader.process.pause();
      setTimeout(() => slowReader.process.resume(), 5);
    });
    const { stderr, how } = await slowReader.result;
    expect(how).toBe(How.EXITED);
    await eventually(() => isAlive(Number(stderr))).toBe(false);
  });

  test("hanging up ends a writer with SIGPIPE, also while paused", async () => {
    const { process, result } = await begin({ argv: ["yes"] });
    process.pause();
    process.hangUp();
    expect(await result).toMatchObject({ how: How.SIGNALLED, signal: 13 });
  });

  test("hanging up ends the input, and the exit is still reported", async () => {
    const { process, result } = await begin({ line: "cat; exit 7" }, { hasInput: true });
    process.hangUp();
    expect(await result).toMatchObject({ how: How.EXITED, exitCode: 7 });
  });
});

describe("input", () => {
  test("is discarded once the process has closed it", async () => {
    const { process, result } = await beginWithPids({ line: "exec <&-; echo $$; exec sleep 200" }, 1, {
      hasInput: true,
    });
    await write(process, Buffer.from("x"));
    expect(process.inputClosed).toBe(true);
    await write(process, Buffer.from("y"));
    process.kill();
    expect(await result).toMatchObject({ how: How.SIGNALLED, signal: 9 });
  });

  test("that nobody reads blocks nothing, and is let go at the end", async () => {
    const { process, result } = await begin({ argv: ["sleep", "200"] }, { hasInput: true });
    let done = 0;
    for (let count = 0; count < 3; count++) process.write(Buffer.alloc(2 << 20), () => done++);
    await run({ line: "true" });
    expect([done, process.inputClosed]).toEqual([0, false]);
    process.signal(15);
    await result;
    await eventually(() => done).toBe(3);
    expect(process.inputClosed).toBe(true);
  });
});

describe("ending", () => {
  // Each escapes in its own way, and prints its pid once it has.
  const wait = "sh -c 'echo $$ >&3; exec sleep 300 3>&-'";
  const quiet = ">/dev/null 2>&1";
  const escapes = [
    `${wait} | cat &`,
    `env -i setsid ${wait} ${quiet} &`,
    `(env -i ${wait} ${quiet} &);`,
    `(env -i setsid ${wait} &);`,
    `(setsid ${wait} ${quiet} &);`,
    `(trap '' TERM; exec env -i setsid ${wait} ${quiet}) &`,
  ];
  const line = `exec 3>&1; ${escapes.join(" ")} wait`;

  test.for(isRoot ? ["", "nobody"] : [""])("kill ends the whole tree and no other (account %j)", async (account) => {
    const other = await beginWithPids({ line: "echo $$; exec sleep 300", account });
    const { process, result, pids } = await beginWithPids({ line, account }, escapes.length);
    const later = await beginWithPids({ line: "(setsid sleep 300 & echo $!)", account });
    process.kill();
    expect(await result).toMatchObject({ how: How.SIGNALLED, signal: 9, error: "" });
    expect(pids.filter(isAlive)).toEqual([]);
    expect([...other.pids, ...later.pids].map(isAlive)).toEqual([true, true]);
  });

  test("a timeout ends the whole tree, and keeps what the TERM handler prints", async () => {
    const spec = { line: `trap 'echo bye >&2; exit 0' TERM; ${line}`, timeoutMs: 3000 };
    const { result, pids } = await beginWithPids(spec, escapes.length);
    expect(await result).toMatchObject({ how: How.TIMED_OUT, stderr: expect.stringContaining("bye\n"), error: "" });
    expect(pids.filter(isAlive)).toEqual([]);
  });

  test.for([{}, { cwd: "/proc" }])("a timeout shorter than the start is still a timeout (%j)", async (base) => {
    for (const timeoutMs of [0.01, 1, 2, 3, 5, 8]) {
      expect(await run({ ...base, argv: ["sleep", "300"], timeoutMs })).toMatchObject({ how: How.TIMED_OUT });
    }
  });

  test.for([2 ** 31, 1e300, Infinity, NaN])("a timeout of %d does not fire", async (timeoutMs) => {
    expect(await run({ argv: ["sleep", "0.05"], timeoutMs })).toMatchObject({ how: How.EXITED, exitCode: 0 });
  });

  test("a signal reaches the group, even when it is stopped", async () => {
    const { process, result, pids } = await beginWithPids({ line: "sleep 300 & echo $$ $!; wait" }, 2);
    process.signal(19);
    await eventually(() => readFileSync(`/proc/${pids[0]}/stat`, "utf8")).toContain(") T");
    process.signal(15);
    expect(await result).toMatchObject({ how: How.SIGNALLED, signal: 15 });
    await eventually(() => pids.filter(isAlive)).toEqual([]);
  });

  test("children of child_process keep their exit status", async () => {
    const theirs = promisify(execFile)("sh", ["-c", "exit 5"]).catch((error) => error.code);
    expect([(await run({ line: "exit 6" })).exitCode, await theirs]).toEqual([6, 5]);
  });
});
