import { randomBytes } from "node:crypto";
import { once } from "node:events";
import { existsSync, readFileSync, statSync } from "node:fs";
import { createServer, connect as dial } from "node:net";
import { dirname } from "node:path";
import { PassThrough } from "node:stream";
import { buffer } from "node:stream/consumers";
import { afterAll, beforeAll, describe, expect, onTestFinished, test } from "vitest";
import { type Client, connect, type RunOptions } from "../client/client.ts";
import { type Cluster, startCluster, until } from "./support/cluster.ts";

const terminal = { term: "xterm", columns: 100, rows: 30 };
const isRoot = process.getuid?.() === 0;
let cluster: Cluster;
let client: Client;

beforeAll(async () => {
  cluster = await startCluster("n1");
  client = await connect({ home: cluster.home });
});
afterAll(async () => {
  await client?.close();
  await cluster?.stop();
});

async function begin(command: string | string[], options: RunOptions = {}) {
  const keys = new PassThrough();
  const run = await client.run("n1", command, { terminal, input: keys, via: "bus", ...options });
  const seen = { stdout: "", stderr: "", stops: [] as { signal: string; after: string }[] };
  const result = (async () => {
    for await (const event of run) {
      if (event.type === "output") seen[event.stream] += Buffer.from(event.data).toString("latin1");
      if (event.type === "stopped") seen.stops.push({ signal: event.signal, after: seen.stdout });
      if (event.type === "ended") return { ...event.result, ...seen };
    }
    throw new Error("no result");
  })();
  return { run, keys, seen, result, shows: (text: string) => until(() => seen.stdout.includes(text), 20_000) };
}
const finish = async (command: string | string[], options?: RunOptions) => (await begin(command, options)).result;

describe("a terminal", () => {
  test("is the controlling one, with its size, TERM and modes", async () => {
    const modes = { VERASE: 8, ECHOK: 0, IXANY: 1, UNKNOWN: 1 };
    const { stdout } = await finish("echo $TERM >/dev/tty; stty -a", { terminal: { ...terminal, modes } });
    for (const part of ["xterm\r\n", "rows 30; columns 100", "erase = ^H", "-echok ", " ixany", " iutf8"]) {
      expect(stdout.replaceAll("\n", "\n ")).toContain(part);
    }
  });

  test.skipIf(!isRoot)("belongs to the account (needs root)", async () => {
    expect((await finish("stat -c %U $(tty)", { user: "nobody", jobControl: true })).stdout).toBe("nobody\r\n");
  });

  test("follows a resize", async () => {
    const { run, shows, result } = await begin("trap 'stty size; exit' WINCH; echo up; while :; do sleep 0.05; done");
    await shows("up");
    run.resize(132, 43);
    expect((await result).stdout).toContain("43 132");
  });

  test("can keep standard error apart", async () => {
    const half = { terminal: { ...terminal, separateStderr: true } };
    expect(await finish("echo out; echo err >&2", half)).toMatchObject({ stdout: "out\r\n", stderr: "err\n" });
  });

  test("delivers the tail of 20 KB, 100 times", async () => {
    for (let round = 0; round < 10; round++) {
      const results = await Promise.all(Array.from({ length: 10 }, () => finish(["head", "-c20000", "/dev/zero"])));
      expect(results.map(({ stdout }) => stdout.length)).toEqual(Array(10).fill(20_000));
    }
  });

  test("keeps the output of a command that exits while nobody reads", async () => {
    const marker = `${cluster.home}/printed`;
    const run = await client.run("n1", `head -c430000 /dev/zero; touch ${marker}`, { terminal });
    await until(() => existsSync(marker));
    let bytes = 0;
    for await (const event of run) if (event.type === "output") bytes += event.data.length;
    expect(bytes).toBe(430_000);
  });

  test("ends its input with Ctrl-D, also in the middle of a line", async () => {
    const { keys, result } = await begin(["wc", "-c"], { terminal: { ...terminal, modes: { ECHO: 0 } } });
    keys.end("a\nbc");
    expect((await result).stdout).toBe("4\r\n");
    expect((await finish(["cat"], { input: undefined })).status).toBe("ok");
  });

  test("holds a 1 MB paste that is not read, blocks nothing else, and loses none of it", async () => {
    const go = `${cluster.home}/go`;
    const paste = await begin(
      `stty raw -echo; echo up; until [ -e ${go} ]; do sleep 0.05; done; head -c1000000 | wc -c`,
    );
    await paste.shows("up");
    paste.keys.write("x".repeat(1_000_000));
    expect((await finish(["touch", go])).status).toBe("ok");
    expect((await paste.result).stdout).toBe("up\n1000000\n");
  });

  test("Ctrl-C ends a flood", async () => {
    const { keys, shows, result } = await begin(["yes"], { jobControl: true });
    await shows("y");
    keys.write("\x03");
    expect((await result).signal).toBe("SIGINT");
  });

  test("is hung up when the reader leaves", async () => {
    const run = await client.run("n1", "echo $$; exec sleep 100", { terminal, input: new PassThrough() });
    let pid = 0;
    for await (const event of run) {
      if (event.type === "output") pid = Number.parseInt(Buffer.from(event.data).toString(), 10);
      if (pid) break;
    }
    expect(await until(() => !existsSync(`/proc/${pid}`), 20_000)).toBe(true);
  });

  test("runs a login shell, whose foreground job gets the signals", async () => {
    const { run, keys, shows, result } = await begin(["-"], { jobControl: true });
    keys.write("sh -c 'echo up$((1+1)); exec sleep 100'\n");
    await shows("up2");
    run.signal("SIGTERM");
    keys.write("exit $?\n");
    expect((await result).exitCode).toBe(143);
  });

  test("shows no descriptor of one process to another", async () => {
    const other = await begin("echo up; exec cat", { jobControl: true });
    await other.shows("up");
    for (const options of [{}, { jobControl: true }, { terminal: undefined, jobControl: true }]) {
      const { stdout } = await finish("ls -1 --color=never /proc/$$/fd; :", options);
      expect(stdout.trim().split(/\s+/)).toEqual(["0", "1", "2"]);
    }
    other.keys.end();
    expect((await other.result).status).toBe("ok");
  });
});

describe("job control", () => {
  test.for([
    ["Ctrl-Z", terminal],
    ["SIGTSTP", terminal],
    ["SIGTSTP", undefined],
  ] as const)("%s stops a plain command, and SIGCONT resumes it (%#)", async ([how, terminal]) => {
    const { run, keys, seen, shows, result } = await begin("echo $$ up; exec cat", { terminal, jobControl: true });
    await shows("up");
    for (const count of [1, 2]) {
      if (how === "Ctrl-Z") keys.write("\x1a");
      else run.signal(how);
      await until(() => seen.stops.length === count, 20_000);
      expect(readFileSync(`/proc/${Number.parseInt(seen.stdout, 10)}/stat`, "utf8")).toMatch(/\) T /);
      run.signal("SIGCONT");
      await until(() => !/\) T /.test(readFileSync(`/proc/${Number.parseInt(seen.stdout, 10)}/stat`, "utf8")));
    }
    keys.end();
    expect(await result).toMatchObject({ status: "ok", stops: [{ signal: "SIGTSTP" }, { signal: "SIGTSTP" }] });
  });

  test("a program that stops itself is reported after its output", async () => {
    const { run, seen, result } = await begin("printf restored; kill -TSTP 0; exit 7", { jobControl: true });
    await until(() => seen.stops.length > 0, 20_000);
    run.signal("SIGCONT");
    expect(await result).toMatchObject({ exitCode: 7, stops: [{ signal: "SIGTSTP", after: "restored" }] });
  });

  test("a program that ignores SIGTSTP goes on", async () => {
    const { keys, shows, result } = await begin("trap '' TSTP; echo up; read line", { jobControl: true });
    await shows("up");
    keys.write("\x1a\n");
    expect(await result).toMatchObject({ status: "ok", stops: [] });
  });

  test("exit codes, signals, kills and timeouts stay exact", async () => {
    const jobControl = true;
    expect(await finish("exit 130", { jobControl })).toMatchObject({ exitCode: 130, signal: null });
    expect(await finish("kill -USR1 $$", { jobControl })).toMatchObject({ exitCode: null, signal: "SIGUSR1" });
    expect(await finish(["nosuch"], { jobControl })).toMatchObject({ exitCode: 127 });
    expect(await finish(["cat"], { jobControl, timeoutMs: 500 })).toMatchObject({ status: "timeout" });
    const { run, shows, result } = await begin("echo up; exec cat", { jobControl });
    await shows("up");
    run.kill();
    expect(await result).toMatchObject({ signal: "SIGKILL", stops: [] });
  });
});

describe("umask, nice and limits", () => {
  const report = "umask; nice; ulimit -Sn; ulimit -Hn";

  test("apply to that process alone", async () => {
    const before = await finish(report, { terminal: undefined });
    const limits = [{ resource: "nofile", soft: 100, hard: 200 }];
    expect((await finish(report, { terminal: undefined, umask: 0, nice: 19, limits })).stdout).toBe(
      "0000\n19\n100\n200\n",
    );
    expect((await finish(report, { terminal: undefined })).stdout).toBe(before.stdout);
  });

  test("are cut to what the account may have", async () => {
    const plain = { terminal: undefined, user: isRoot ? "nobody" : undefined };
    const [mask, nice, , hard] = (await finish(report, plain)).stdout.split("\n");
    const limits = [{ resource: "nofile", soft: Infinity, hard: Infinity }];
    expect(await finish(report, { ...plain, nice: -10, limits })).toMatchObject({
      stdout: `${mask}\n${Math.max(0, Number(nice))}\n${hard}\n${hard}\n`,
      stderr: "",
    });
  });

  test("an unknown limit starts nothing", async () => {
    const { exitCode, error } = await finish("true", { limits: [{ resource: "pid", soft: 1, hard: 1 }] });
    expect([exitCode, error]).toEqual([126, expect.stringContaining("no such resource limit")]);
  });
});

describe("ssh-agent forwarding", () => {
  async function forwarding(sshAgent: string, user?: string) {
    const started = await begin("echo $SSH_AUTH_SOCK; exec cat", { terminal: undefined, sshAgent, user });
    await started.shows("\n");
    return { ...started, path: started.seen.stdout.trim() };
  }

  test("carries connections side by side, at a private socket that is removed afterwards", async () => {
    const echo = createServer({ allowHalfOpen: true }, (socket) => socket.pipe(socket));
    onTestFinished(() => void echo.close());
    await once(echo.listen(`${cluster.home}/echo`), "listening");
    const { path, keys, result } = await forwarding(`${cluster.home}/echo`, isRoot ? "nobody" : undefined);
    expect(statSync(path).mode & 0o777).toBe(0o600);
    expect(statSync(path).uid).not.toBe(0);
    expect(statSync(dirname(path)).uid).toBe(process.getuid?.());
    const sent = [1, 5000, 1_000_000].map((size) => randomBytes(size));
    const back = await Promise.all(sent.map((data) => buffer(dial(path).end(data))));
    expect(back.map((data, index) => data.equals(sent[index]))).toEqual([true, true, true]);
    // More than a tunnel holds at once: each must give its place back.
    for (let count = 0; count < 150; count++) expect(String(await buffer(dial(path).end("x")))).toBe("x");
    keys.end();
    await result;
    expect(existsSync(dirname(path))).toBe(false);
  });

  test("closes a connection when the caller's agent is gone", async () => {
    const { path, keys, result } = await forwarding(`${cluster.home}/missing`);
    expect(await buffer(dial(path))).toHaveLength(0);
    keys.end();
    expect((await result).status).toBe("ok");
  });

  test("is off unless asked for", async () => {
    expect((await finish("echo [$SSH_AUTH_SOCK]")).stdout).toBe("[]\r\n");
  });
});
