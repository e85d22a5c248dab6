import { execFileSync, spawnSync } from "node:child_process";
import { existsSync, mkdirSync, readdirSync, readFileSync, statSync, writeFileSync } from "node:fs";
import { connect } from "node:net";
import { join } from "node:path";
import { text } from "node:stream/consumers";
import { Terminal } from "@xterm/headless";
import { afterAll, afterEach, expect, test, vi } from "vitest";
import { type Held, type HoldRequest, Keeper, type ReadOptions } from "../agent/keeper/client.ts";
import { wire } from "../proto/messages.ts";
import { CTL, runCtl } from "./support/ctl.ts";
import { cannotMount, usePrivateMounts } from "./support/disk.ts";
import { tempFolder } from "./support/folder.ts";
import { isAlive } from "./support/processes.ts";
import { until } from "./support/until.ts";

const isRoot = process.geteuid?.() === 0;
const clients: Keeper[] = [];
const folders = new Set<string>();
// Longer than the path of a socket may be.
const shared = join(tempFolder(), "long".repeat(40));

function open(folder = shared) {
  const keeper = new Keeper(folder, { warn: () => {} }, CTL);
  clients.push(keeper);
  folders.add(folder);
  return keeper;
}

async function stop(folder: string) {
  expect(await runCtl(["keeper", "--stop", "--state-dir", folder])).toMatchObject({ code: 0, stderr: "" });
}

afterEach(() => {
  vi.unstubAllEnvs();
  for (const keeper of clients.splice(0)) keeper.close();
});
afterAll(() => Promise.all([...folders].map(stop)));

function job(id: string, line: string, rest: Partial<HoldRequest> = {}, spec = {}): HoldRequest {
  return { id, kind: "job", name: id, owner: "ann", env: {}, spec: new wire.Spec({ line, ...spec }), ...rest };
}

function session(id: string, line: string, rest = {}, spec = {}) {
  const terminal = new wire.Terminal({ term: "xterm", columns: 40, rows: 10 });
  return job(id, line, { kind: "session", ...rest }, { terminal, ...spec });
}

function view(keeper: Keeper, id: string, options: ReadOptions = { follow: true }) {
  const seen = { 1: "", 2: "", gaps: 0, offset: 0 };
  let settle: [(held: Held) => void, (error: Error) => void];
  const done = new Promise<Held>((...both) => {
    settle = both;
  });
  const reading = keeper.read(id, options, {
    output: (fd, data, offset) => {
      seen[fd] += Buffer.from(data).toString("latin1");
      seen.offset = offset;
    },
    gap: (bytes) => {
      seen.gaps += bytes;
    },
    done: (held) => settle[0](held),
    failed: (error) => settle[1](error),
  });
  return { seen, done, reading };
}

async function run(keeper: Keeper, request: HoldRequest) {
  await keeper.start(request);
  const { seen, done } = view(keeper, request.id);
  return { held: await done, ...seen };
}

const printed = (keeper: Keeper, id: string, pattern: RegExp) =>
  until(async () => pattern.exec((await keeper.tail(id, 4096)).toString()));

function keepersOf(folder: string) {
  const pids = spawnSync("pgrep", ["-f", `keeper --state-dir ${folder}$`], { encoding: "utf8" }).stdout;
  return pids.split("\n").filter(Boolean).map(Number);
}

test("an agent that holds nothing starts no keeper and makes no folder", async () => {
  const folder = join(tempFolder(), "state");
  expect(await open(folder).list()).toEqual([]);
  expect(existsSync(folder)).toBe(false);
});

test("output is kept apart and resumes at any offset; a silent process has no log; no secret is stored", async () => {
  const keeper = open();
  await run(keeper, job("silent", "true", {}, { env: ["TOKEN=hunter2"] }));
  expect(readdirSync(join(shared, "logs"))).toEqual([]);
  expect(readFileSync(join(shared, "journal")).includes("hunter2")).toBe(false);
  expect(statSync(shared).mode & 0o777).toBe(0o700);
  const result = await run(keeper, job("both", "printf out; printf error >&2; exit 3"));
  expect(result).toMatchObject({ 1: "out", 2: "error", held: { state: "ended", logEnd: 8, ended: { exitCode: 3 } } });
  const { seen, done } = view(keeper, "both", { from: 5 });
  await done;
  expect((seen[1] + seen[2]).length).toBe(3);
  await expect(view(keeper, "both", { from: 9 }).done).rejects.toThrow("has 8 bytes");
  await expect(keeper.kill("nothing")).rejects.toThrow("no session or job");
  await keeper.forget("both");
  expect(await keeper.get("both")).toBeUndefined();
});

test("racing agents get one keeper and one start, and an idle exit loses no request", async () => {
  vi.stubEnv("CTL_KEEPER_IDLE", "0.05s");
  const folder = tempFolder();
  const file = join(tempFolder(), "ids");
  const agents = [open(folder), open(folder), open(folder)];
  for (const id of ["a", "b", "c", "a"]) {
    await Promise.all(agents.map((keeper) => run(keeper, job(id, `echo ${id} >>${file}`))));
    if (id !== "a") await until(() => keepersOf(folder).length === 0);
  }
  expect(readFileSync(file, "utf8")).toBe("a\nb\nc\n");
  await until(() => keepersOf(folder).length === 0);
  expect((await open(folder).list()).map(({ id }) => id)).toEqual(["a", "b", "c"]);
  expect(keepersOf(folder)).toEqual([]);
});

test("a new agent hears of the ends that it missed, and of later ones", async () => {
  const first = open();
  await run(first, job("missed", "exit 4"));
  await first.start(job("later", "read x; exit $x", { kind: "session" }));
  first.close();
  const second = open();
  const codes = new Map();
  second.onEnd(({ id, ended }) => codes.set(id, ended?.exitCode));
  await second.write("later", Buffer.from("5\n"));
  await until(() => codes.get("missed") === 4 && codes.get("later") === 5);
});

test.for([false, true])(
  "what a dead keeper held is lost, never rerun, and can be killed (%s)",
  async (thisBootOnly) => {
    const keeper = open(tempFolder());
    const ends: Held[] = [];
    keeper.onEnd((held) => ends.push(held));
    const request = job("a", "echo $$ $PPID; exec sleep 600", { thisBootOnly });
    await keeper.start(request);
    const [line, pid, parent] = await printed(keeper, "a", /(\d+) (\d+)\n/);
    process.kill(Number(parent), "SIGKILL");
    expect((await until(() => ends[0])).state).toBe("lost");
    expect((await keeper.start(request)).state).toBe("lost");
    expect((await keeper.tail("a", 100)).toString()).toBe(line);
    await keeper.kill("a");
    expect(isAlive(Number(pid))).toBe(false);
  },
);

test("suspend, resume and kill reach the whole tree", async () => {
  const keeper = open();
  await keeper.start(job("tree", `exec env -i sh -c 'trap "" TERM HUP; setsid sleep 600 & echo $$ $!; wait'`));
  const pids = (await printed(keeper, "tree", /(\d+) (\d+)\n/)).slice(1).map(Number);
  const stopped = () => pids.filter((pid) => /State:\s+T/.test(readFileSync(`/proc/${pid}/status`, "utf8"))).length;
  await keeper.suspend("tree");
  await until(() => stopped() === 2, 10_000);
  expect((await keeper.get("tree"))?.state).toBe("stopped");
  await keeper.resume("tree");
  await until(() => stopped() === 0, 10_000);
  await expect(keeper.forget("tree")).rejects.toThrow("still running");
  await keeper.kill("tree");
  expect(pids.filter(isAlive)).toEqual([]);
  expect(await keeper.get("tree")).toMatchObject({ state: "ended", ended: { signal: 9 } });
});

test("a paused viewer and unread input hold up nothing, and the log keeps its newest bytes", async () => {
  const keeper = open();
  await keeper.start(job("deaf", "exec sleep 600", { kind: "session" }));
  const paste = keeper.write("deaf", Buffer.alloc(3 << 20));
  await expect(keeper.write("deaf", Buffer.alloc(3 << 20))).rejects.toThrow("4 MiB");
  await keeper.start(job("flood", "read x; seq 1000000", { kind: "session", logLimit: 100_000 }));
  const slow = view(keeper, "flood");
  slow.reading.pause();
  await until(async () => (await keeper.get("flood"))?.viewers === 1);
  await keeper.write("flood", Buffer.from("\n"));
  await until(async () => (await keeper.get("flood"))?.state === "ended");
  slow.reading.resume();
  await slow.done;
  const all = execFileSync("seq", ["1000000"], { encoding: "utf8", maxBuffer: 1e7 });
  expect(slow.seen.gaps + slow.seen[1].length).toBe(all.length);
  expect(slow.seen[1].slice(-100_000) === all.slice(-100_000)).toBe(true);
  await keeper.kill("deaf");
  await paste;
});

test("a repaint has the screen, its modes and region, and goes on inside an unfinished sequence", async () => {
  const keeper = open();
  const before = String.raw`main\033[?1049h\033[?25l\033[?2004h\033[1;1Htop\033[2;4r\033[4;1Hold\033[3`;
  await keeper.start(session("screen", `stty -echo; printf '${before}'; read x; printf '1m\\n'; stty size`));
  await printed(keeper, "screen", /old.\[3/);
  const { seen, done } = view(keeper, "screen", { follow: true, repaint: true });
  await until(() => seen.offset > 0);
  await keeper.resize("screen", 50, 10);
  await keeper.write("screen", Buffer.from("\n"));
  await done;
  const terminal = new Terminal({ cols: 40, rows: 10, allowProposedApi: true });
  await new Promise<void>((resolve) => terminal.write(seen[1], resolve));
  const { active, normal } = terminal.buffer;
  expect([0, 1, 2, 3].map((y) => active.getLine(y)?.translateToString(true))).toEqual(["top", "old", "10 50", ""]);
  expect(active.getLine(2)?.getCell(0)?.getFgColor()).toBe(1);
  expect([active.type, normal.getLine(0)?.translateToString(true)]).toEqual(["alternate", "main"]);
  expect(terminal.modes.bracketedPasteMode).toBe(true);
  expect(seen[1]).toContain("\x1b[?25l");
});

test("a session's SSH_AUTH_SOCK leads to the newest lender, and goes with the session", async () => {
  const keeper = open();
  await keeper.start(session("ssh", "echo $SSH_AUTH_SOCK; exec sleep 600", {}, { account: isRoot ? "nobody" : "" }));
  const [, path = ""] = await printed(keeper, "ssh", /(\S+)\r\n/);
  expect(statSync(path).mode & 0o777).toBe(0o600);
  expect(statSync(path).uid).toBe(isRoot ? Number(execFileSync("id", ["-u", "nobody"])) : process.geteuid?.());
  expect(await text(connect(path))).toBe("");
  const lend = (name: string) => keeper.lendAgent("ssh", (call) => call.once("data", (data) => call.end(name + data)));
  const ask = () => {
    const socket = connect(path);
    socket.write("?");
    return text(socket);
  };
  lend("old");
  const withdraw = lend("new");
  await keeper.get("ssh");
  expect(await ask()).toBe("new?");
  withdraw();
  expect(await ask()).toBe("old?");
  await keeper.kill("ssh");
  expect(existsSync(path)).toBe(false);
});

test("an output file takes both outputs, whatever its name", async () => {
  const outputFile = join(tempFolder(), "it's $x");
  await run(open(), job("line", "echo a; echo b >&2", { outputFile }));
  await run(open(), job("argv", "", { outputFile }, { argv: ["echo", "c  d"] }));
  expect(readFileSync(outputFile, "utf8")).toBe("a\nb\nc  d\n");
});

test.skipIf(!isRoot)("an output file is opened with the account's rights (needs root)", async () => {
  const outputFile = join(tempFolder(), "closed");
  const result = await run(open(), job("closed", "echo ran", { outputFile }, { account: "nobody" }));
  expect(result).toMatchObject({ 1: "", 2: expect.stringContaining("Permission denied") });
  expect(result.held.ended?.exitCode).toBeGreaterThan(0);
  expect(existsSync(outputFile)).toBe(false);
});

test("a record and its log expire", async () => {
  const folder = tempFolder();
  const keeper = open(folder);
  await keeper.start(job("brief", "echo x", { keepMs: 1 }));
  await until(async () => (await keeper.list()).length === 0);
  expect(readdirSync(join(folder, "logs"))).toEqual([]);
});

test.skipIf(cannotMount)("a full disk ends no process and loses no exit status", async () => {
  const disk = tempFolder();
  usePrivateMounts();
  execFileSync("mount", ["-n", "-t", "tmpfs", "-o", "size=512k", "ctl", disk]);
  const folder = join(disk, "state");
  try {
    mkdirSync(folder);
    const keeper = open(folder);
    await keeper.start(job("a", "read x; seq 200000; exit 7", { kind: "session" }));
    expect(() => writeFileSync(join(disk, "filler"), Buffer.alloc(1 << 20))).toThrow("ENOSPC");
    await keeper.write("a", Buffer.from("\n"));
    await printed(keeper, "a", /200000\n$/);
    await view(keeper, "a").done;
    await stop(folder);
    expect((await open(folder).get("a"))?.ended?.exitCode).toBe(7);
  } finally {
    spawnSync("umount", ["-n", "-l", disk]);
  }
});

test("`dev down` ends keepers and what they hold", async () => {
  const home = tempFolder();
  const folder = join(home, "dev/nodes/n1/state");
  const keeper = open(folder);
  await keeper.start(job("a", "echo $$ $PPID; exec sleep 600"));
  writeFileSync(join(home, "dev/state.json"), JSON.stringify({ format: 1, nodes: ["n1"], controllers: 1, groups: [] }));
  const pids = (await printed(keeper, "a", /(\d+) (\d+)\n/)).slice(1).map(Number);
  expect((await runCtl(["dev", "down"], { home })).code).toBe(0);
  expect(pids.filter(isAlive)).toEqual([]);
});
