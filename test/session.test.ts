import { userInfo } from "node:os";
import { join } from "node:path";
import { afterAll, beforeAll, expect, test } from "vitest";
import { type Cluster, jsonLines, outcomeOf, startCluster, tempFolder, until } from "./support/cluster.ts";

let cluster: Cluster;
beforeAll(async () => {
  cluster = await startCluster("n[1-2]");
});
afterAll(() => cluster?.stop());

const session = (args: string[], home?: string) => cluster.ctl(["session", ...args], { home });
const rows = async (name: string, home?: string) => jsonLines((await session(["ls", name, "--json"], home)).stdout);
const states = async (name: string) =>
  (await rows(name)).map(({ node, state, exitCode, signal }) => `${node} ${state} ${signal ?? exitCode}`).join();
const log = async (name: string) => (await session(["log", name, "n1"])).stdout;

async function start(nodes: string, name: string, line: string, home?: string) {
  const { code, stderr } = await session(["start", nodes, "--name", name, "--", line], home);
  expect(code, stderr).toBe(0);
}

function attach(...args: string[]) {
  const child = cluster.spawn(["attach", ...args]);
  const seen = { out: "", err: "" };
  child.stdout.on("data", (data) => (seen.out += data));
  child.stderr.on("data", (data) => (seen.err += data));
  return { child, seen, outcome: outcomeOf(child) };
}

test("a session takes text on some nodes, and keeps each status and log until it is removed", async () => {
  await start(
    "n[1-2]",
    "ask",
    'stty -echo; printf "\\033[?2004h"; echo ready; read -r x; echo "$CTL_NODE got $x"; exit 3',
  );
  await until(async () => (await log("ask")) === "ready\n");
  expect((await session(["send", "ask", "n1", "--", "hunter2"])).code).toBe(0);
  await until(async () => (await states("ask")) === "n1 exited 3,n2 running null");
  expect(await log("ask")).toBe("ready\nn1 got hunter2\n");
  expect((await session(["log", "ask"])).stdout).toContain("n2: ready\n");
  expect(await session(["send", "ask", "n1", "--", "x"])).toMatchObject({
    code: 1,
    stderr: expect.stringContaining("has ended"),
  });
  expect((await session(["start", "n1", "--name", "ask", "--", "true"])).code).toBe(2);
  expect((await session(["rm", "ask", "n2"])).stderr).toContain("still running");
  expect((await cluster.ctl(["attach", "ask"])).stderr).toContain("name one node of n[1-2]");
  const late = await cluster.ctl(["attach", "ask", "n1"]);
  expect([late.code, late.stdout]).toEqual([3, "\x1b[?2004hready\r\nn1 got hunter2\r\n"]);

  expect((await session(["kill", "ask"])).code).toBe(0);
  expect(await states("ask")).toMatch(/^n1 exited 3,n2 exited SIG/);
  await start("n1", "ask", "echo again");
  await until(async () => (await states("ask")) === "n1 exited 0");
  await session(["rm", "ask"]);
  expect((await session(["log", "ask"])).stderr).toContain("there is no session ask");
  const audit = (await cluster.ctl(["audit", "--json"])).stdout;
  expect(audit).toMatch(/session send \w+\/ask/);
  expect(audit).not.toContain("hunter2");
});

test("a command that cannot start fails, and takes no name", async () => {
  expect((await session(["start", "n1", "--name", "typo", "--", "no-such-program", "x"])).code).toBe(127);
  expect(await rows("typo")).toEqual([]);
  expect((await session(["start", "n1", "--name", "../x", "--", "true"])).stderr).toContain("not a valid session name");
});

test("only the owner, within their grant, and admins may act", async () => {
  const [alice, bob] = [join(tempFolder(), "alice"), join(tempFolder(), "bob")];
  await cluster.ctl(["group", "set", "lab", "n1"]);
  for (const [name, home] of Object.entries({ alice, bob })) {
    await cluster.ctl(["user", "add", name, "--allow", "@lab", "--as", userInfo().username, "--out", home]);
  }
  await start("n1", "work", "echo of alice; exec cat", alice);
  expect((await session(["ls", "--json"], bob)).stdout).toBe("");
  expect((await session(["kill", "alice/work"], bob)).code).toBe(2);
  await start("n1", "work", "exec cat", bob);
  expect((await session(["log", "work"])).stderr).toContain("alice/work, bob/work");
  expect(await log("alice/work")).toBe("of alice\n");
  await cluster.ctl(["group", "set", "lab", "n2"]);
  expect((await session(["log", "work"], alice)).code).toBe(255);
  expect((await session(["kill", "alice/work"])).code).toBe(0);
  expect(await states("bob/work")).toBe("n1 running null");
});

test("a viewer's signals arrive, and a read-only one only watches", async () => {
  await start("n1", "shared", "trap 'echo poked' USR1; trap 'exit 7' TERM; echo ready; while :; do sleep 0.1; done");
  const [writer, watcher] = [attach("shared"), attach("shared", "--read-only")];
  watcher.child.stdin.write("from the watcher\n");
  await until(() => writer.seen.out.includes("ready") && watcher.seen.out.includes("ready"));
  writer.child.stdin.write("from the writer\n");
  writer.child.kill("SIGUSR1");
  await until(() => watcher.seen.out.includes("poked") && watcher.seen.out.includes("from the writer"));
  writer.child.kill("SIGTERM");
  expect([(await writer.outcome).code, (await watcher.outcome).code]).toEqual([7, 7]);
  expect(await log("shared")).not.toContain("from the watcher");
});

test("a paste that a session does not read holds nothing else up, and arrives whole once it does", async () => {
  const go = join(tempFolder(), "go");
  const wait = `until [ -e ${go} ]; do sleep 0.1; done`;
  await start("n1", "deaf", `stty raw -echo; echo ready; ${wait}; head -c 1000000 | tr -cd x | wc -c`);
  const { child, seen, outcome } = attach("deaf");
  await until(() => seen.out.includes("ready"));
  await new Promise((written) => child.stdin.write("x".repeat(1_000_000), written));
  await start("n1", "other", "ls -1 /proc/$$/fd; true");
  await until(async () => (await states("other")) === "n1 exited 0");
  expect(await log("other")).toBe("0\n1\n2\n");
  expect((await cluster.ctl(["run", "n1", "--", "touch", go])).code).toBe(0);
  expect(await outcome).toMatchObject({ code: 0, stdout: expect.stringContaining("1000000") });
});

test("a session outlives ctl and every daemon, and a viewer loses and repeats no byte", async () => {
  await start("n[1-2]", "echo", "stty raw -echo; printf ready; exec cat");
  const killed = attach("echo", "n1");
  await until(() => killed.seen.out.includes("ready"));
  killed.child.kill("SIGKILL");
  const { child, seen, outcome } = attach("echo", "n1");
  await until(() => seen.out.includes("ready"));
  let typed = "";
  const typist = setInterval(() => {
    const word = `<${typed.length}>`;
    typed += word;
    child.stdin.write(word);
  }, 2);
  const caughtUp = () => {
    const word = `<${typed.length}>`;
    return until(() => seen.out.includes(word));
  };
  try {
    for (const [daemon, signal] of [
      ["n1", "SIGTERM"],
      ["broker1", "SIGKILL"],
      ["controller1", "SIGKILL"],
      ["n1", "SIGKILL"],
    ] as const) {
      await caughtUp();
      await cluster.kill(daemon, signal);
      await cluster.start(daemon);
    }
    await caughtUp();
  } finally {
    clearInterval(typist);
  }
  child.stdin.write("<end>");
  await until(() => seen.out.includes("<end>"));
  child.kill("SIGHUP");
  expect((await outcome).code).toBe(0);
  expect(seen.out.slice(seen.out.indexOf("<0>"))).toBe(`${typed}<end>`);
  expect(seen.err).toContain("reconnecting");
  await cluster.kill("n2");
  expect(await states("echo")).toBe("n1 running null,n2 unknown null");
  await cluster.start("n2");
  expect(await states("echo")).toBe("n1 running null,n2 running null");
});

test("attach exits 255, and not with a status of the session's, when the keeper dies", async () => {
  await start("n1", "orphan", 'echo "keeper $PPID."; read -r x');
  const viewer = attach("orphan");
  const [, keeper] = await until(() => /keeper (\d+)\./.exec(viewer.seen.out));
  process.kill(Number(keeper), "SIGKILL");
  const { code, stderr } = await viewer.outcome;
  expect([code, stderr]).toEqual([255, expect.stringContaining("the session is lost")]);
});
