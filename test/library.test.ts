import { spawn } from "node:child_process";
import { randomBytes } from "node:crypto";
import { createReadStream, existsSync, readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { PassThrough, Readable } from "node:stream";
import { fileURLToPath } from "node:url";
import { afterAll, beforeAll, describe, expect, test } from "vitest";
import { type Cluster, connect, NodeSetError, UsageError } from "../client/index.ts";
import { isAlive, outcomeOf, startCluster, tempFolder, until } from "./support/cluster.ts";
import { sshdIsMissing, startSshd } from "./support/sshd.ts";

let dev: Awaited<ReturnType<typeof startCluster>>;
let cluster: Cluster;
beforeAll(async () => {
  dev = await startCluster("n[1-2]");
  cluster = await connect({ home: dev.home });
});
afterAll(async () => {
  await cluster?.close();
  await dev?.stop();
});

async function all(events) {
  const seen = [];
  for await (const event of events) seen.push(event);
  return seen;
}
const typesOf = (events, node) => [...new Set(events.filter((event) => event.node === node).map(({ type }) => type))];
const resultsOf = async (starting) => (await starting).results;

test("events come in order, also to a loop that starts after the end", async () => {
  const run = await cluster.run(["n1", "n9"], "echo hi");
  expect((await run.results).map(({ status }) => status)).toEqual(["ok", "unreachable"]);
  const events = await all(run);
  expect(typesOf(events, "n1")).toEqual(["connected", "started", "output", "ended"]);
  expect(typesOf(events, "n9")).toEqual(["ended"]);
  await expect(all(run)).rejects.toThrow("only once");
});

test("input of each kind arrives whole, and many runs share a connection and a signal", async () => {
  const bytes = randomBytes(700_000);
  const { signal } = new AbortController();
  const inputs = Array.from({ length: 6 }, () => [
    bytes,
    Readable.from([bytes.subarray(0, 9), bytes.subarray(9)]),
  ]).flat();
  for (const [result] of await Promise.all(
    inputs.map((input) => resultsOf(cluster.run("n1", "cat", { input, signal }))),
  )) {
    expect(bytes.equals(result.stdoutBytes)).toBe(true);
  }
});

test("input that fails kills the command, and says why", async () => {
  const [result] = await resultsOf(cluster.run("n1", "cat", { input: createReadStream("/nonexistent/input") }));
  expect(result.status).not.toBe("ok");
  expect(result.error).toContain("ENOENT");
});

test("output past the bound is counted, and a loop that missed it is told", async () => {
  const run = await cluster.run("n1", "head -c 5000000 /dev/zero", { maxOutputBytes: 10 });
  expect(await run.results).toMatchObject([{ status: "ok", stdout: "\0".repeat(10), droppedBytes: 4_999_990 }]);
  await expect(all(run)).rejects.toThrow("has been dropped");
});

test("a slow reader holds the command back, and then gets every byte", async () => {
  const done = join(tempFolder(), "done");
  const run = await cluster.run("n1", `head -c 30000000 /dev/zero; touch ${done}`, { maxOutputBytes: 0 });
  let bytes = 0;
  for await (const event of run) {
    if (event.type !== "output") continue;
    if (bytes === 0) expect(await run.wait({ timeoutMs: 1000 })).toBeUndefined();
    bytes += event.data.length;
    if (bytes < 20_000_000) expect(existsSync(done)).toBe(false);
  }
  expect(bytes).toBe(30_000_000);
});

test("an abort settles the results although the reader has stalled, and an early one starts nothing", async () => {
  const stop = new AbortController();
  const input = new PassThrough();
  const run = await cluster.run("n1", "yes", { signal: stop.signal, input });
  await run[Symbol.asyncIterator]().next();
  stop.abort();
  expect(await run.results).toMatchObject([{ status: "failed", signal: "SIGKILL" }]);
  await until(() => input.destroyed);
  for (const start of [cluster.run, cluster.exec])
    await expect(start("n1", "true", { signal: stop.signal })).rejects.toBe(stop.signal.reason);
  await expect(cluster.push("n1", ["/etc/hostname"], { signal: stop.signal, dest: tempFolder() })).rejects.toBe(
    stop.signal.reason,
  );
});

test.each([
  { fanout: 0 },
  { fanout: Number.NaN },
  { fanout: 1.5 },
  { batch: 0 },
  { batch: { percent: Number.NaN } },
  { maxFail: -1 },
  { timeoutMs: Number.NaN },
  { connectTimeoutMs: Number.POSITIVE_INFINITY },
  { via: "rsh" },
  { input: 5 },
  { env: { A: 1 } },
  { timeout: 5 },
  { jobLog: {} },
  { signal: "SIGINT" },
  { sudo: "no" },
])("%o is refused by name", async (options) => {
  const error = await cluster.run("n1", "true", options).catch((error) => error);
  expect(error).toBeInstanceOf(UsageError);
  expect(error.message).toContain(Object.keys(options)[0]);
});

test("other wrong requests are errors too", async () => {
  const run = await cluster.run("n1", "true");
  expect(() => run.signal("SIGNOPE")).toThrow(UsageError);
  await expect(run.wait({ timeoutMs: Number.NaN })).rejects.toThrow(UsageError);
  for (const targets of [[], ["n*"], undefined, { target: "n1" }])
    await expect(cluster.run(targets, "true")).rejects.toThrow(UsageError);
  await expect(cluster.exec("n[1-", "true")).rejects.toThrow(NodeSetError);
  await expect(cluster.push("n1", ["/nonexistent/file"])).rejects.toThrow(UsageError);
  await expect(cluster.submit("true", { targets: [] })).rejects.toThrow("empty");
});

test("copies tell each node's progress", async () => {
  const folder = tempFolder();
  const file = join(folder, "a");
  writeFileSync(file, randomBytes(3_000_000));
  const pushed = await all(await cluster.push("n2", [file], { dest: join(folder, "b") }));
  expect(typesOf(pushed, "n2")).toEqual(["connected", "started", "progress", "ended"]);
  expect(pushed.at(-2)).toMatchObject({ rank: 0, bytes: 3_000_000, totalBytes: 3_000_000 });
  const pulled = await all(await cluster.pull("n[1-2]", [join(folder, "b")], { dest: folder }));
  expect(pulled.findLast(({ type, rank }) => type === "progress" && rank === 1).bytes).toBeGreaterThan(3_000_000);
  expect(readFileSync(join(folder, "b.n2")).equals(readFileSync(file))).toBe(true);
});

test("a wait for a job times out, and is resumed after a cancel", async () => {
  const job = await cluster.submit("true", { hold: true, array: "1-2" });
  expect(await job.wait({ timeoutMs: 20 })).toBeUndefined();
  await job.cancel();
  expect(await job.wait()).toMatchObject([1, 2].map((index) => ({ id: `${job.id}.${index}`, state: "cancelled" })));
});

test("a session's log is read as events", async () => {
  await cluster.sessions.start("n[1-2]", "echo hi", { name: "s" });
  const events = await all(cluster.sessions.logs("s", { targets: ["n2"], follow: true }));
  expect(Buffer.concat(events.flatMap(({ data }) => data ?? [])).toString()).toContain("hi");
  expect(events.at(-1)).toMatchObject({ node: "n2", result: { status: "ok" } });
});

describe("a program ends by itself after close(), and the library has printed nothing", () => {
  async function program(body: string) {
    const script = `import { connect } from ${JSON.stringify(fileURLToPath(new URL("../dist/index.js", import.meta.url)))};
      const cluster = await connect({ home: ${JSON.stringify(dev.home)} });
      const started = async (run) => { for await (const event of run) if (event.type === "output") return event; };
      ${body}`;
    const child = spawn(process.execPath, ["--input-type=module", "-e", script], { timeout: 60_000 });
    const { code, stdout, stderr } = await outcomeOf(child);
    expect({ code, stderr }).toEqual({ code: 0, stderr: "" });
    return stdout;
  }
  const busy = (options: object) => `
    const { signal } = new AbortController();
    const runs = await Promise.all(Array.from({ length: 12 }, () => cluster.run("n1", "echo $$; exec sleep 600", { signal, ...${JSON.stringify(options)} })));
    const pids = (await Promise.all(runs.map(started))).map(({ data }) => Number(Buffer.from(data)));
    await cluster.run("n1", "yes", { input: process.stdin, maxOutputBytes: 0, ...${JSON.stringify(options)} });
    await cluster.close();
    console.log(JSON.stringify(pids));`;
  const ended = (pids: string) => until(() => !JSON.parse(pids).some(isAlive));

  test("with runs, a queued exec and a job's wait under way", async () => {
    const waits = `const job = await cluster.submit("true", { hold: true });
      const waiting = Promise.allSettled([job.wait(), job.logs({ follow: true }).next(), cluster.exec("n1", "sleep 600", { queue: "wait" })]);`;
    await ended(await program(`${waits}${busy({})} await waiting;`));
  });

  test.skipIf(sshdIsMissing).each(["ssh", "openssh", "local"])("with runs via %s (needs sshd)", async (via) => {
    const sshd = await startSshd();
    try {
      await ended(await program(busy({ via, sshConfig: sshd.config })));
    } finally {
      await sshd.stop();
    }
  });

  test("beside the program's own nats.js and protobufjs", async () => {
    const printed = await program(`
      const protobuf = (await import("protobufjs")).default;
      const nats = await import("@nats-io/nats-core/internal");
      nats.setTransportFactory({ factory() { throw new Error("the program's own transport"); } });
      const [{ status }] = await (await cluster.run("n1", "true")).results;
      const own = await nats.NatsConnectionImpl.connect({ servers: "127.0.0.1:1" }).catch((error) => error.message);
      console.log(status, typeof protobuf.util.Long, Object.keys(protobuf.roots).length, own);
      await cluster.close();`);
    expect(printed).toBe("ok function 0 the program's own transport\n");
  });

  test("with a dead broker", async () => {
    const printed = await program(`
      const run = await cluster.run("n1", "while echo; do sleep 0.1; done");
      for await (const { type } of run) {
        if (type === "started") { process.kill(${dev.pid("broker1")}, "SIGKILL"); void cluster.close(); }
        if (type !== "output") console.log(type);
      }
      console.log((await run.results)[0].status, await cluster.nodes().catch((error) => error.name));`);
    expect(printed).toBe("connected\nstarted\nlost\nended\nlost UsageError\n");
  });
});
