import { spawnSync } from "node:child_process";
import { existsSync, readdirSync, readFileSync, symlinkSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { describe, expect, onTestFinished, test } from "vitest";
import { startCluster } from "./support/cluster.ts";
import { CTL, outcomeOf, runCtl, spawnCtl } from "./support/ctl.ts";
import { tempFolder } from "./support/folder.ts";
import { until } from "./support/until.ts";

const local = (nodes, ...args) => ["run", nodes, "--via", "local", ...args];
const run = (nodes, ...args) => runCtl(local(nodes, ...args));

describe.skipIf(spawnSync("clush", ["--version"]).status !== 0)("beside clush, where it is installed", () => {
  const MIXED = "case %h in n3) exit;; n9) echo odd; exit 3;; esac; echo a; echo e >&2; echo $((%n / 4)); printf z";
  async function compare(nodes, args, line = MIXED) {
    const theirs = spawnSync("clush", ["-R", "exec", "-nS", "-w", nodes, ...args, line], { encoding: "utf8" });
    const ours = await run(nodes, ...args, "--", line);
    expect(theirs.stdout).not.toBe("");
    expect([ours.stdout, ours.code]).toEqual([theirs.stdout, theirs.status]);
  }

  test.each(["-b", "-B", "-bN", "-bL", "-BL", "--diff", "--diff --color=always", "-b --color=always"])("%s", (args) =>
    compare("n[1-11]", args.split(" ")),
  );
  test.each(["-L", "-LN"])("%s", (flag) => compare("n[1,3,9]", [flag]));
  test.each(["-N", "--color=always"])("%s", (flag) => compare("n1", [flag]));
  test("-r", async () => {
    const conf = join(tempFolder(), "groups.conf");
    writeFileSync(conf, "[Main]\ndefault: s\n[s]\nmap: echo 'n[5-7]'\nlist: echo trio\n");
    for (const more of [[], ["-s", "s"], ["-Gs", "s"]])
      await compare("n[1-11]", ["-br", "--groupsconf", conf, ...more]);
  });
});

test("200 nodes each print 1,000 lines: all are whole, labelled and in order", async () => {
  const { stdout, code } = await run("n[1-200]", "--", "seq -f '%h line %%g' 1000");
  const counts = new Map();
  const wrong = stdout
    .trimEnd()
    .split("\n")
    .filter((line) => {
      const [node] = line.split(":");
      counts.set(node, (counts.get(node) ?? 0) + 1);
      return line !== `${node}: ${node} line ${counts.get(node)}`;
    });
  expect([code, wrong, [...counts.values()]]).toEqual([0, [], Array(200).fill(1000)]);
});

test("-L labels lines that span blocks once", async () => {
  const lines = Array.from({ length: 20_000 }, (_, index) => `${index + 1}\n`);
  const expected = ["n9", "n10"].flatMap((node) => lines.map((line) => `${node}: ${line}`)).join("");
  expect((await run("n[9-10]", "-L", "--", "seq 20000")).stdout === expected).toBe(true);
});

test("-bL shows a line while the commands still run", async () => {
  const child = spawnCtl(local("n[1-3]", "-bL", "--", "[ %h = n3 ] && exit; echo up; cat"));
  const outcome = outcomeOf(child);
  child.stdout.once("data", () => child.stdin.end("down"));
  expect((await outcome).stdout).toBe("n[1-2]: up\nn[1-2]: down\n");
});

test("-B puts an argument vector's errors after its output", async () => {
  const outcome = await run("n[1-2]", "-BN", "--", "sh", "-c", "echo e >&2; printf o");
  expect(outcome).toMatchObject({ stdout: "o\ne\n", stderr: "" });
});

test("--pick runs on that many", async () => {
  expect((await run("n[1-50]", "--pick", "3", "-N", "--", "echo x")).stdout).toBe("x\nx\nx\n");
});

test("folders take more nodes than there are descriptors, and old files are replaced", () => {
  const [out, err] = [tempFolder(), tempFolder()];
  writeFileSync(join(err, "n1"), "stale");
  const args = local("n[1-120]", "-f", "4", "-b", "--outdir", out, "--errdir", err, "--", "printf '%h\\351'");
  const env = { ...process.env, CTL_HOME: "/nonexistent/ctl" };
  expect(spawnSync("sh", ["-c", 'ulimit -n 64; exec "$@"', "sh", process.execPath, CTL, ...args], { env }).status).toBe(
    0,
  );
  expect(readdirSync(out)).toHaveLength(120);
  expect([readFileSync(join(out, "n120"), "latin1"), readFileSync(join(err, "n1"), "utf8")]).toEqual(["n120\xe9", ""]);
});

test("a file that cannot be written fails its node alone", async () => {
  const folder = tempFolder();
  symlinkSync("/dev/full", join(folder, "n2"));
  const { code, stderr } = await run("n[1-2]", "--outdir", folder, "--", "echo x");
  expect([code, readFileSync(join(folder, "n1"), "utf8")]).toEqual([1, "x\n"]);
  expect(stderr).toMatch(/^ctl: n2: .*cannot write its file .*ENOSPC\)\n$/);
});

test.each(["--diff -L", "--json -B", "--json -N", "-r", "-bG", "--color red", "--pick 0", "--outdir /dev/null/x"])(
  "%s is refused before anything runs",
  async (args) => {
    const mark = join(tempFolder(), "ran");
    expect([(await run("n1", ...args.split(" "), "--", "touch", mark)).code, existsSync(mark)]).toEqual([2, false]);
  },
);

test("Ctrl-C prints what was gathered", async () => {
  const child = spawnCtl(local("n[1-2]", "-b", "--", "echo so far; echo ready >&2; exec sleep 60"));
  const outcome = outcomeOf(child);
  let said = "";
  child.stderr.on("data", (text) => (said += text));
  await until(() => said.split("ready").length === 3);
  child.kill("SIGINT");
  expect(await outcome).toMatchObject({ code: 130, stdout: expect.stringMatching(/n\[1-2\] \(2\)\n-+\nso far\n/) });
});

test("the third signal prints what was gathered from a node that does not answer", async () => {
  const cluster = await startCluster("n1");
  onTestFinished(() => cluster.stop());
  const child = cluster.spawn(["run", "n1", "-bn", "--", "echo so far; echo ready >&2; exec sleep 60"]);
  const outcome = outcomeOf(child);
  let said = "";
  child.stderr.on("data", (text) => (said += text));
  await until(() => said.includes("ready"));
  await cluster.kill("n1", "SIGSTOP");
  try {
    child.kill("SIGINT");
    await until(() => said.includes("waiting for the nodes"));
    // Two of a kind could arrive as one.
    child.kill("SIGINT");
    child.kill("SIGTERM");
    expect(await outcome).toMatchObject({ code: null, stdout: expect.stringMatching(/\nn1\n-+\nso far\n$/) });
  } finally {
    await cluster.kill("n1", "SIGCONT");
  }
});
