import { expect, test } from "vitest";
import { exitStatusOf, summarise } from "./summary.ts";

const result = (rank, status, more = {}) => {
  const rest = { exitCode: null, signal: null, transport: null, durationMs: 0, error: null };
  return { node: `n${rank + 1}`, rank, status, ...rest, ...more };
};

test.each([
  ["ok", { exitCode: 0 }, 0],
  ["failed", { exitCode: 3 }, 3],
  ["failed", { exitCode: 0 }, 1],
  ["failed", { exitCode: 256 }, 255],
  ["failed", { signal: "SIGTERM" }, 143],
  ["timeout", { signal: "SIGKILL" }, 124],
  ["skipped", {}, 1],
  ["unreachable", {}, 255],
  ["lost", {}, 255],
  ["denied", {}, 255],
])("%s with %j exits %i", (status, more, expected) => {
  expect(exitStatusOf([result(0, "ok"), result(1, status, more)])).toBe(expected);
});

test("the summary folds nodes by cause, and shows no control character", () => {
  expect(summarise([result(0, "ok")])).toBe("");
  const failed = [2, 1].map((rank) => result(rank, "failed", { exitCode: 3 }));
  expect(summarise([result(3, "unreachable", { error: "down\x1b[2J\n" }), ...failed, result(0, "ok")])).toBe(
    "ctl: n[2-3] (2): exited with exit code 3\nctl: n4: unreachable: down\\u001b[2J\\n\n",
  );
});
