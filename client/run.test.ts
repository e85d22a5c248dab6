import { expect, test } from "vitest";
import { localTransport } from "./local/transport.ts";
import { byNode, deferred } from "./route/compose.ts";
import { collect } from "./shell/testing.ts";
import { shellTransport } from "./shell/transport.ts";

const ONE = { atOnce: 1 };

test("nodes beyond the transport's capacity wait, and are skipped by a stop", async () => {
  const plan = { nodes: ["a", "b"], spec: { command: "echo up; exec sleep 300" }, capacityOf: () => ONE };
  const results = await collect(localTransport(), plan, (run) => run.kill());
  expect(results).toMatchObject([{ signal: "SIGKILL" }, { status: "skipped", stdout: "" }]);
});

test("once too many have failed, a node that is still connecting is skipped", async () => {
  const local = localTransport();
  const dialling = shellTransport({ transport: "ssh", dial: () => new Promise(() => {}) });
  let load = (): void => {};
  const loading = deferred(() => new Promise((resolve) => (load = () => resolve(local))));
  const ways = { a: local, b: dialling, c: loading };
  const onEvent = ({ type }) => type === "ended" && load();
  const plan = { nodes: ["a", "b", "c"], spec: { command: "false" }, maxFail: 0, onEvent };
  const skipped = { status: "skipped", error: "too many nodes had failed" };
  const results = await collect(
    byNode((node) => ways[node]),
    plan,
  );
  expect(results).toMatchObject([{ exitCode: 1 }, skipped, skipped]);
});
