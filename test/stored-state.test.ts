// The sample is a log as a controller left it: a snapshot, and the batches after it. Never write it anew, because it
// stands for the clusters that exist.
import { readFileSync } from "node:fs";
import { expect, onTestFinished, test } from "vitest";
import { LogStream } from "../controller/log-stream.ts";
import { Replay } from "../controller/replay.ts";
import { State } from "../controller/state.ts";
import { verbs } from "../proto/api.ts";
import { wire } from "../proto/messages.ts";
import { jsonLines, runCtl } from "./support/ctl.ts";
import { startRawCluster } from "./support/raw-cluster.ts";

const sample = JSON.parse(readFileSync(new URL("samples/state-format-1.json", import.meta.url), "utf8"));
const batches: Buffer[] = sample.batches.map((text: string) => Buffer.from(text, "base64"));

test("every field of the sample is still known", () => {
  for (const bytes of batches) {
    const again = wire.LogBatch.encode(wire.LogBatch.decode(bytes)).finish();
    expect(again.length).toBe(bytes.length);
  }
});

test("stored state of format 1 opens whole in a fresh broker", async () => {
  const cluster = await startRawCluster();
  onTestFinished(() => cluster.stop());
  await cluster.controller.kill();
  const stream = await LogStream.open(cluster.insider);
  const { last } = await stream.extent();
  for (const [index, bytes] of batches.entries())
    await stream.append(bytes, last + index, new AbortController().signal);
  for (let seq = 1; seq <= last; seq++) await stream.remove(seq);

  const state = await new Replay(stream).catchUp();
  expect([...state.nodes.keys(), ...state.users.keys()]).toEqual(["n1", "n2", "admin", "alice"]);
  expect([...state.revoked.values()].map(({ name }) => name)).toEqual(["bob", "n3"]);
  expect([...state.sessions.values()]).toMatchObject([{ owner: "admin", name: "work", nodes: "n1" }]);
  const copy = new State();
  for (const event of state.snapshot()) copy.apply(event);
  expect([...copy.snapshot()]).toEqual([...state.snapshot()]);

  // The controller knows a user by name, so this cluster's admin stands in for the sample's.
  await cluster.startController();
  const list = async (...args: string[]) =>
    jsonLines((await runCtl([...args, "--json"], { home: cluster.home })).stdout);
  expect(
    (await cluster.admin.ask(verbs.directory, {})).groups.map(({ name, nodes }) => `${name}=${nodes}`).sort(),
  ).toEqual(["all2=n[1-2]", "late=n2", "oss=n[1-2]"]);
  expect(await list("user", "ls")).toMatchObject([{ name: "admin" }, { name: "alice", allow: "@oss" }]);
  expect(JSON.stringify((await list("queue", "ls")).find(({ name }) => name === "build"))).toMatch(/"maxexec":"?2/);
  expect(
    (await list("job", "ls", "--all")).map(({ id, state, node, exitCode }) => [id, state, node, exitCode]),
  ).toEqual([
    ["1", "succeeded", "n1", 0],
    ["2", "failed", "n1", 3],
    ["3.1", "succeeded", "n1", 0],
    ["3.2", "succeeded", "n2", 0],
    ["3.3", "succeeded", "n1", 0],
    ["4", "pending", null, null],
  ]);
  const audit = await cluster.admin.audit();
  expect([audit.length, audit[0].what, audit.at(-1).what]).toEqual([17, "late", "admin (the first admin)"]);
});
