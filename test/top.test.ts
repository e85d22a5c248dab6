import { type ChildProcess, execFileSync, spawn } from "node:child_process";
import { readFileSync } from "node:fs";
import { userInfo } from "node:os";
import { join } from "node:path";
import { afterAll, beforeAll, describe, expect, onTestFinished, test } from "vitest";
import { type Cluster, jsonLines, startCluster, tempFolder, until } from "./support/cluster.ts";
import { type Sshd, sshdIsMissing, startSshd } from "./support/sshd.ts";
import { openBash, tmuxIsMissing } from "./support/tmux.ts";

const MARK = `w${process.pid}`;
const ODD_NAME = ") R 1\n\x1b[2J漢 (";
let cluster: Cluster;
let sshd: Sshd | undefined;
let odd: ChildProcess;

function workload(script: string, ...args: string[]) {
  return spawn("sh", ["-c", script, ...args], { stdio: ["pipe", "ignore", "ignore"] });
}
const top = async (...args: string[]) => {
  const { code, stdout, stderr } = await cluster.ctl(["top", "--json", "-i", "0.3", ...args]);
  expect({ code, stderr }).toEqual({ code: 0, stderr: "" });
  return jsonLines(stdout);
};
const watches = async () => (await cluster.ctl(["audit", "--json"])).stdout.match(/top: /g)?.length ?? 0;

beforeAll(async () => {
  cluster = await startCluster("n[1-3]", { groups: { gpu: "n3" } });
  if (!sshdIsMissing) sshd = await startSshd();
  odd = workload('printf %s "$1" >/proc/$$/comm; read x', MARK, ODD_NAME);
  await until(() => readFileSync(`/proc/${odd.pid}/comm`, "utf8") === `${ODD_NAME}\n`);
});
afterAll(async () => {
  odd.kill();
  await sshd?.stop();
  await cluster.stop();
});

describe.for(["bus", "ssh"])("a report by %s", (way) => {
  const reach = () => (way === "bus" ? ["n1"] : ["n1", "--via", "ssh", "-F", sshd?.config ?? ""]);
  const it = test.skipIf(way === "ssh" && sshdIsMissing);

  it("agrees with ps, whatever the name", async () => {
    const row = (await top(...reach(), "-n", "0")).find(({ pid }) => pid === odd.pid);
    const rss = Number(execFileSync("ps", ["-o", "rss=", "-p", String(odd.pid)])) * 1024;
    expect(row).toMatchObject({ node: "n1", user: userInfo().username, name: ODD_NAME, state: "S", cpu: 0 });
    // The kernel's quick count in `stat` lags by some pages for each core.
    expect(Math.abs(row.rss - rss)).toBeLessThanOrEqual(way === "bus" ? 0 : 1 << 20);
  });

  it("agrees with free and /proc", async () => {
    const [row] = await top(...reach(), "-m", "load");
    const [total, , , , cache, available] =
      String(execFileSync("free", ["-b"]))
        .match(/\d+/g)
        ?.map(Number) ?? [];
    const cpus = readFileSync("/proc/stat", "utf8").match(/^cpu\d/gm)?.length;
    expect(row).toMatchObject({ state: "up", memoryTotal: total, cpus });
    expect(Math.abs(row.memoryAvailable - Number(available))).toBeLessThan(Number(total) / 5);
    expect(Math.abs(row.memoryCache - Number(cache))).toBeLessThan(Number(total) / 5);
    expect(Math.abs(row.load15 - Number(readFileSync("/proc/loadavg", "utf8").split(" ")[2]))).toBeLessThan(1);
  });

  it("measures CPU over the interval, not since the start", async () => {
    const busy = workload("while :; do :; done");
    onTestFinished(() => void busy.kill("SIGKILL"));
    const rowOf = async () => (await top(...reach(), "-n", "0")).find(({ pid }) => pid === busy.pid);
    expect((await rowOf()).cpu).toBeGreaterThan(0);
    busy.kill("SIGSTOP");
    const stopped = await rowOf();
    expect(stopped).toMatchObject({ cpu: 0, state: "T" });
    expect(stopped.cpuSeconds).toBeGreaterThan(0);
  });
});

test("rows, counts and filters cut a report, and a table holds no control characters", async () => {
  expect(await top("-n", "4", "--count", "2")).toHaveLength(8);
  const { stdout } = await cluster.ctl(["top", "@gpu", "-i", "0.1", "--filter", `${MARK} )`]);
  expect(stdout).toContain(String.raw`${MARK} ) R 1\n\u001b[2J漢 (`);
  expect(stdout).not.toContain("\x1b");
});

test.for([
  [["-i", "0"], /interval/],
  [["-b", "-m", "heat"], /only for the screen/],
  [["--count", "0"], /at least one/],
  [["n1", "-x", "n1"], /empty/],
] as const)("refuses %j", async ([args, message]) => {
  expect(await cluster.ctl(["top", ...args])).toMatchObject({
    code: 2,
    stdout: "",
    stderr: expect.stringMatching(message),
  });
});

test("a user sees only the nodes of their grant", async () => {
  const home = join(tempFolder(), "ann");
  await cluster.ctl(["user", "add", "ann", "--allow", "n2", "--as", userInfo().username, "--out", home]);
  const nodesOf = async (...targets: string[]) => {
    const { code, stdout } = await cluster.ctl(["top", ...targets, "--json", "-m", "load", "-i", "0.1"], { home });
    return [code, ...jsonLines(stdout).map(({ node }) => node)];
  };
  expect(await nodesOf()).toEqual([0, "n2"]);
  expect(await nodesOf("n[1-2]")).toEqual([255, "n2"]);
});

describe.skipIf(tmuxIsMissing)("on a terminal (needs tmux)", () => {
  test.for([
    [80, 24],
    [200, 60],
  ])("every key at %i by %i", async ([columns, rows]) => {
    const bash = await openBash({ home: cluster.home, columns, rows });
    const modes = async () => (await bash.modes()).replace(/rows \d+; columns \d+/, "");
    const before = await modes();
    await bash.type("ctl top -i 0.5");
    await bash.sees(/3 nodes: 3 up/);
    const steps: [string, RegExp][] = [
      ["m", /processes by memory/],
      ["l", /nodes by name[\s\S]* n1 .*\n n2 .*\n n3 /],
      ["v", /by load average/],
      ["a", /by active memory/],
      ["i", /by inactive memory/],
      ["r", /by file cache/],
      ["f", /by free memory/],
      ["s", /by swap used/],
      ["?", /show or hide this help/],
      ["j", /No job is running or waiting/],
      ["h", /heat map of CPU/],
      ["h", /heat map of memory/],
      ["End", /n3 {2}CPU \d+%/],
      ["Enter", /n3: processes by memory[\s\S]*@gpu/],
      ["Escape", /heat map of memory/],
      ["p", /processes by CPU/],
      ["/", / filter:$/],
    ];
    for (const [key, pattern] of steps) {
      await bash.press(key);
      await bash.sees(pattern);
    }
    await bash.type(`${MARK} )`);
    await bash.sees(new RegExp(`COMMAND\n( n\\d +${odd.pid} .*\n){3}\n`));
    await bash.resize(140, 12);
    await bash.sees(/R 1\\n\\u001b\[2J漢 \(\n\n{3} p cpu.*quit$/);
    await bash.press("q");
    await bash.prompt();
    expect(await modes()).toBe(before);
  });

  test("Ctrl-Z and Ctrl-C give the screen back, and the jobs view shows a job", async () => {
    const bash = await openBash({ home: cluster.home });
    const id = (await cluster.ctl(["submit", "--name", "render", "--hold", "--", "true"])).stdout.trim();
    await bash.type("ctl top -m jobs");
    await bash.sees(new RegExp(` ${id} +held .*render`));
    await bash.press("C-z");
    await bash.sees(/Stopped.*\nlocal\$$/);
    await bash.type("fg");
    await bash.sees(/held .*render[\s\S]*quit$/);
    await bash.press("C-c");
    await bash.prompt();
    await bash.type("echo status $?");
    await bash.sees(/status 130/);
  });

  test.skipIf(sshdIsMissing)(
    "over ssh, a question is asked beside the screen, and the shell ends with top",
    async () => {
      const asking = await startSshd({ client: () => ["BatchMode no"] });
      execFileSync("ssh-keygen", ["-q", "-p", "-a", "1", "-N", "open sesame", "-f", asking.identity]);
      onTestFinished(() => asking.stop());
      const bash = await openBash();
      await bash.type(`ctl top web1 --via ssh -F ${asking.config} -i 0.321`);
      await bash.sees(/passphrase/i);
      await bash.type("open sesame");
      await bash.sees(/1 node: 1 up[\s\S]* web1 +\d+ /);
      await bash.press("l");
      await bash.sees(/nodes by name[\s\S]* web1 +\d+\.\d\d /);
      expect(asking.log().match(/Accepted/g)).toHaveLength(1);
      await bash.press("q");
      await bash.prompt();
      await until(() => !String(execFileSync("ps", ["-eww", "-o", "args"])).includes("ctl-top 0.321"));
    },
  );

  test.skipIf(sshdIsMissing)("a node that ssh refuses is listed with the reason", async () => {
    const strange = await startSshd({ client: (folder) => [`UserKnownHostsFile ${folder}/none`] });
    onTestFinished(() => strange.stop());
    const bash = await openBash();
    await bash.type(`ctl top web1 --via ssh -F ${strange.config} -m load`);
    await bash.sees(/ web1 down +unknown host key/);
    await bash.press("q");
    await bash.prompt();
  });

  test("a silent node loses its numbers, and one that comes back costs one audit record", async () => {
    const bash = await openBash({ home: cluster.home });
    await cluster.kill("n3");
    expect(await cluster.ctl(["top", "n3", "--json", "-m", "load"])).toMatchObject({
      code: 255,
      stdout: expect.stringMatching(/"state":"down".*"load1":null/),
    });
    const before = await watches();
    await bash.type("ctl top -m load -i 0.2");
    await bash.sees(/2 up, 1 down[\s\S]* n3 +down/);
    await cluster.kill("n2", "SIGSTOP");
    await bash.sees(/ n2 +stale +no sample for \d+s\n/).finally(() => cluster.kill("n2", "SIGCONT"));
    await cluster.start("n3");
    await bash.sees(/3 nodes: 3 up/);
    expect(await watches()).toBe(before + 2);
    await bash.press("q");
    await bash.prompt();
  });
});
