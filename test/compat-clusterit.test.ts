import { readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { afterAll, beforeAll, expect, test } from "vitest";
import { type Cluster, outcomeOf, startCluster, tempFolder, until } from "./support/cluster.ts";
import { gate, jobsOn, watch } from "./support/jobs.ts";
import { openBash, tmuxIsMissing } from "./support/tmux.ts";

let cluster: Cluster;
const folder = tempFolder();
const CLUSTER = join(folder, "cluster");
const ann = join(folder, "ann");
const JSD_BENCH_CMD = `echo >>${folder}/measured; echo \${CTL_NODE#n}.5`;
const { ok } = jobsOn(() => cluster);
const compat = (args: string[], env = {}, home?: string) =>
  cluster.ctl(["compat", ...args], { env: { CLUSTER, ...env }, home });

beforeAll(async () => {
  writeFileSync(CLUSTER, "\ufeffn1\r\nGROUP:alpha\r\nn2\r\nGROUP:sparc\r\nn3\r\nLUMP:both\r\nalpha\r\nsparc\r\n");
  cluster = await startCluster("n[1-3]");
  await ok(["user", "add", "ann", "--allow", "n[1-2]", "--as", "nobody", "--out", ann]);
});
afterAll(() => cluster.stop());

test("only an admin's jsh makes the queue, and the benchmark runs once", async () => {
  const refused = await compat(["jsh", "true"], { JSD_BENCH_CMD }, ann);
  expect(refused.code).toBe(255);
  expect(refused.stderr).toContain("ctl queue set jsd policy=fastest exclusive=true");
  const first = await compat(["jsh", "echo", "$CTL_NODE;", "exit 3"], { JSD_BENCH_CMD });
  expect(first).toMatchObject({ code: 3, stdout: "n3\n", stderr: "" });
  expect((await compat(["jsh", "-x", "n3", "echo $CTL_NODE"], { JSD_BENCH_CMD })).stdout).toBe("n2\n");
  const later = await compat(["jsh", "true"], { JSD_BENCH_CMD }, ann);
  expect(later.stderr).toContain("JSD_BENCH_CMD does not apply");
  expect(readFileSync(join(folder, "measured"), "utf8")).toBe("\n\n\n");
});

test("jsh gives out the fastest free node, and none twice", async () => {
  const open = join(folder, "open");
  const start = () => {
    const child = cluster.spawn(["compat", "jsh", "-g", "both", `echo $CTL_NODE; ${gate(open)}`], {
      env: { CLUSTER, JSD_BENCH_CMD },
      input: "",
    });
    return { seen: watch(child), ended: outcomeOf(child) };
  };
  const calls = [];
  for (const expected of ["n3\n", "n2\n", "waiting for a slot"]) {
    const call = start();
    calls.push(call.ended);
    expect(await until(() => call.seen.stdout || call.seen.stderr)).toContain(expected);
  }
  writeFileSync(open, "");
  expect((await Promise.all(calls)).map(({ code }) => code)).toEqual([0, 0, 0]);
});

test("a new JSD_BENCH_CMD is measured, and what cannot apply says so", async () => {
  const env = { JSD_BENCH_CMD: "expr 9 - $(echo $CTL_NODE | tr -d n)", RCMD_CMD: "rsh", JSD_OPORT: "2002" };
  const { stdout, stderr } = await compat(["jsh", "-p", "2001", "echo $CTL_NODE"], env);
  expect(stdout).toBe("n1\n");
  for (const what of ["-p", "RCMD_CMD=rsh", "JSD_OPORT"]) expect(stderr).toContain(`jsh: ${what} does not apply`);
});

test("a CLUSTER file that is missing never means every node", async () => {
  const outcome = await compat(["jsh", "echo ran"], { CLUSTER: join(folder, "gone") });
  expect(outcome).toMatchObject({ code: 2, stdout: "", stderr: expect.stringContaining("gone") });
});

test("dtop -q shows the nodes, the account and the fanout's groups", async () => {
  const { stdout } = await compat(["dtop", "-q"], { FANOUT: "2", RCMD_CMD: "ssh", RCMD_CMD_ARGS: "-l bob" });
  expect(stdout).toBe("Nodes: n[1-3]\nAccount: bob\nFanout: 2\nGroup 1: n[1-2]\nGroup 2: n3\n");
  expect((await compat(["dtop", "-q"], { FANOUT: "many" })).stderr).toContain("FANOUT");
});

test("dtop -b reports on the chosen nodes, and fails for one that is absent", async () => {
  const report = await compat([
    "dtop",
    "-bt",
    "-m",
    "load",
    "-i",
    "1",
    "-f",
    "1",
    "-g",
    "both",
    "-x",
    "n3",
    "-p",
    "22",
  ]);
  expect(report.code).toBe(0);
  expect(report.stdout.match(/^n\d/gm)).toEqual(["n2"]);
  expect(report.stderr).toContain("-p does not apply");
  expect((await compat(["dtop", "-b", "-w", "n1,n9"])).code).toBe(255);
});

test.skipIf(tmuxIsMissing)("dtop fills a terminal until q", async () => {
  const bash = await openBash({ home: cluster.home });
  await bash.type("ctl compat dtop -m load; echo left $?");
  await bash.sees(/n1.*\n.*n2.*\n.*n3/);
  await bash.press("q");
  expect(await bash.sees(/left 0/)).toBeTruthy();
});
