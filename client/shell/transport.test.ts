import { spawn } from "node:child_process";
import { existsSync } from "node:fs";
import { Readable } from "node:stream";
import { describe, expect, test } from "vitest";
import { localTransport } from "../local/transport.ts";
import { RecordSplitter } from "./records.ts";
import { collect } from "./testing.ts";
import { shellTransport } from "./transport.ts";

/** Starts the line as sshd does, for an account with this login shell on a node whose /bin/sh is `sh`. */
function nodeWith(login, sh) {
  async function exec(line, { opening = "" }) {
    const env = { PATH: process.env.PATH, SHELL: login, HOME: "/dev/null" };
    const child = spawn(login, ["-c", line.replace("/bin/sh", sh)], { detached: true, env });
    const { stdin, stdout, stderr } = child;
    stdin.write(opening);
    const closed = new Promise((resolve) => child.on("close", (exitCode) => resolve({ exitCode })));
    return { stdin, stdout, stderr, closed, destroy: () => [stdin, stdout, stderr].map((stream) => stream.destroy()) };
  }
  return shellTransport({ transport: "ssh", dial: async () => ({ exec, release() {} }) });
}

for (const [login, sh] of [
  ["/bin/bash", "/bin/bash --posix"],
  ["/bin/dash", "/bin/dash"],
  ["/bin/tcsh", "/bin/sh"],
  ["/usr/bin/fish", "/bin/sh"],
]) {
  describe.skipIf(!existsSync(login)).each([false, true])(`with ${login} installed, input: %s`, (withInput) => {
    const run = async (spec, onOutput?) => {
      const input = withInput ? Readable.from([Buffer.from("in")]) : undefined;
      return (await collect(nodeWith(login, sh), { spec, input }, onOutput))[0];
    };

    test("a Bourne line runs, with its variables and input exact", async () => {
      const A = "'\"\\!$x `y`\n\x01\x7f\u0081é\n";
      const result = await run({ command: 'x=$A; printf %s "$x"; cat >&2', env: { A }, timeoutMs: 60_000 });
      expect(result).toMatchObject({ status: "ok", stdout: A, stderr: withInput ? "in" : "" });
    });

    test.skipIf(process.platform !== "linux")("the command ignores no signal", async () => {
      expect((await run({ command: ["grep", "SigIgn", "/proc/self/status"] })).stdout).toMatch(/^SigIgn:\s+0+\n$/);
    });

    test("signals are told from exit codes", async () => {
      expect(await run({ command: "exit 143" })).toMatchObject({ exitCode: 143, signal: null });
      expect(await run({ command: "kill 0" })).toMatchObject({ exitCode: null, signal: "SIGTERM", stderr: "" });
      expect(await run({ command: "kill -KILL $$" })).toMatchObject({ signal: "SIGKILL", stderr: "" });
    });

    test("an interrupt, a kill and a timeout end it", async () => {
      const command = "echo up; exec env -i sleep 300";
      expect(await run({ command }, (active) => active.signal("SIGINT"))).toMatchObject({ signal: "SIGINT" });
      expect(await run({ command }, (active) => active.kill())).toMatchObject({ signal: "SIGKILL", stderr: "" });
      expect(await run({ command, timeoutMs: 100 })).toMatchObject({ status: "timeout", error: null, stderr: "" });
    });
  });
}

test("a node that takes no input fails alone", async () => {
  const command = "[ $CTL_NODE = b ] || exec sleep 300; wc -c";
  const plan = { nodes: ["a", "b"], spec: { command }, inputStallMs: 3000 };
  const input = Readable.from(Array(100).fill(Buffer.alloc(100_000)));
  expect(await collect(localTransport(), { ...plan, input })).toMatchObject([
    { status: "lost", error: expect.stringContaining("no input") },
    { status: "ok", stdout: "10000000\n" },
  ]);
});

test("input that fails does not look like its end", async () => {
  async function* input() {
    yield Buffer.from("half");
    throw new Error("bad disk");
  }
  const [result] = await collect(localTransport(), { spec: { command: "cat; echo whole" }, input: input() });
  expect(result.signal).toBe("SIGKILL");
  expect(result.stdout).not.toContain("whole");
});

test("records are found wherever a stream is cut", () => {
  const stream = Buffer.from("a\x1e\x1etok exit 1\x1f\x1etob\x1et");
  for (let size = 1; size <= stream.length; size++) {
    const [data, records] = [[], []];
    const splitter = new RecordSplitter("tok", data.push.bind(data), records.push.bind(records));
    for (let start = 0; start < stream.length; start += size) splitter.push(stream.subarray(start, start + size));
    splitter.flush();
    expect([data.join(""), records]).toEqual(["a\x1e\x1etob\x1et", [["exit", "1"]]]);
  }
});
