import { spawnSync } from "node:child_process";
import { createHash } from "node:crypto";
import { expect, test } from "vitest";
import { CTL } from "./support/ctl.ts";

/** Runs a shell line in which `ctl` has a heap of 48 MB, so that it dies if it holds an object for each line. */
function small(line: string) {
  const ctl = 'ctl() { "$0" --max-old-space-size=48 "$CTL" "$@"; }';
  const env = { PATH: process.env.PATH, CTL, CTL_HOME: "/nonexistent/ctl" };
  return spawnSync("bash", ["-c", `${ctl}; ${line}`, process.execPath], {
    env,
    encoding: "latin1",
    maxBuffer: 2 ** 26,
  });
}

const sum = (text: string): string => createHash("sha256").update(text).digest("hex");
const inTurn = (flag: string, a: string, b: string) =>
  small(`ctl run a,b --via local -f 1 -n ${flag} -- 'if [ %h = a ]; then ${a}; else ${b}; fi'`);

test.each([
  ["-bL", 300_000, `a: \nb: x\n${"a: \n".repeat(299_999)}`],
  ["--diff", 3_000_000, `--- a\n+++ b\n@@ -1,3000000 +1 @@\n${"-\n".repeat(3_000_000)}+x\n`],
])("%s holds %i empty lines in little memory", (flag, count, expected) => {
  const { status, stdout } = inTurn(flag, `yes "" | head -n ${count}`, "echo x");
  expect([status, sum(stdout)]).toEqual([0, sum(expected)]);
});

test("-bL loses nothing of a node that is further ahead than it keeps in memory", () => {
  const lines = "seq -f %%09999.0f 3600";
  const expected = Array.from({ length: 3600 }, (_, at) => `a,b: ${String(at + 1).padStart(9999, "0")}\n`);
  expect(sum(inTurn("-bL", lines, lines).stdout)).toBe(sum(expected.join("")));
});

test("ctl fold holds a long trunk, and the lines of many nodes, in little memory", () => {
  expect(small("yes a: | head -n 300000 | ctl fold -T | wc -l").stdout).toBe("300003\n");
  expect(small("yes 'n[1-1000]: x' | head -n 2000 | ctl fold -b | wc -l").stdout).toBe("2003\n");
});

test.each([
  "ctl run --hostfile /dev/zero --via local -- true",
  "ctl run @all --groupsconf /dev/zero --via local -- true",
  "ctl repl a --via local < /dev/zero",
  "ctl nodeset -f < /dev/zero",
  '"$0" "$CTL" fold < /dev/zero',
])("endless input is refused: %s", (line) => {
  // The limit on memory only keeps a failure from harming the machine.
  const { status, stderr } = small(`ulimit -d 2000000; ${line}`);
  expect([status === 1 || status === 2, stderr]).toEqual([true, expect.stringMatching(/limit of \d+ MiB/)]);
});
