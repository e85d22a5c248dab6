import { spawn, spawnSync } from "node:child_process";
import { mkdirSync, readFileSync, readlinkSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { afterAll, beforeAll, describe, expect, test } from "vitest";
import { splitShellWords } from "../cli/shell-words.ts";
import { CTL, outcomeOf, runCtl, spawnCtl, startCluster, tempFolder, until } from "./support/cluster.ts";
import { type Sshd, sshdIsMissing, startSshd } from "./support/sshd.ts";

const oracleIsMissing = !spawnSync("clush", ["--version"], { encoding: "utf8" }).stdout?.match(/^clush 1\.9[.\d]*\n/);
const cwd = tempFolder();
const env = { XDG_CONFIG_HOME: cwd, NO_COLOR: undefined };
const write = (name: string, text: string) => writeFileSync(join(cwd, name), text);
mkdirSync(join(cwd, "clustershell"));
write("clustershell/groups.conf", "[Main]\ndefault: site\nautodir: $CFGDIR\n");
write("clustershell/groups.yaml", "site:\n  oss: n[1-3]\n  mds: n4\nracks:\n  r1: n[1-2]\n  r2: n[3-4]\n");
write("hosts", "n1 n2\n@mds\n");
write("own.conf", "[Main]\nnode_count: no\nmaxrc: yes\n[mode:loud]\ncommand_prefix: echo 'said by' %%h\n");

const wordsOf = (line: string) => splitShellWords(line).words;
const ours = (line: string, input = "") => runCtl(["compat", "clush", ...wordsOf(line)], { cwd, env, input });

async function compare(line: string, input = "") {
  const child = spawn("clush", wordsOf(line), { cwd, env: { ...process.env, ...env } });
  child.stdin.on("error", () => {}).end(input);
  const [real, mine] = await Promise.all([outcomeOf(child), ours(line, input)]);
  expect({ stdout: mine.stdout, code: mine.code }, mine.stderr).toEqual({ stdout: real.stdout, code: real.code });
  return [mine.stderr, real.stderr];
}

describe.skipIf(oracleIsMissing)("beside the real one (needs clush 1.9)", () => {
  test.each([
    "-Lw n[1-2] -f1 echo %h %n 'a   b' -n",
    "-bw n[1-5] 'echo $((%n / 3)); exit $((%n / 4))'",
    "-Bw n[1-2] 'echo out; echo err >&2'",
    "-Lw n1 -N printf 'a\\\\nb'",
    "-bL -w n[1-3] 'echo same; echo %h'",
    "-bN -w n[1-3] echo x",
    "--diff -w n[1-3] 'seq $((3 + %n / 2))'",
    "-bS -w n[1-3] exit %n",
    "-qbS -w n[1-3] 'echo x; exit 3'",
    "-w n1 'exit 7'",
    "-S -u 0.3 -w n1 exec sleep 30",
    "-w n1 -w n[1-3]!n1 -w n9 -x n3 --dsh echo x",
    "-a -X mds -br echo x",
    "-s racks -g r[1-2] -br echo x",
    "-s racks -g r1 -brG echo x",
    "--machinefile hosts -b --color=always echo x",
    "--conf own.conf -bw n[1-2] 'echo x; exit 4'",
    "--conf own.conf -m loud -w n1 hello",
    "-O node_count=no -bw n[1-2] cat",
    "-n -bw n[1-2] cat",
  ])("output, messages and status of %s", async (line) => {
    const [mine, real] = await compare(`-R exec ${line}`, "input\n");
    expect(mine.split("\n").sort()).toEqual(real.split("\n").sort());
  });

  test.each([
    "true",
    "-w n1 -x n1 true",
    "-w n[1- true",
    "-g none true",
    "--hostfile absent true",
    "-w n1 --nonsense true",
    "-w n1 --diff -L true",
    "-w n1 -m absent true",
    "-w n1 -O fanout=many true",
    "-w n1 -R absent true",
    "-w n1 --copy",
    "-w n1 --copy absent",
    "-w n1 --rcopy hosts --dest absent",
  ])("refuses %s", async (line) => {
    expect((await compare(`-R exec ${line}`))[0]).toMatch(/error/i);
  });
});

describe.skipIf(sshdIsMissing)("over ssh (needs sshd)", () => {
  let sshd: Sshd;
  beforeAll(async () => {
    sshd = await startSshd();
    write("ssh.conf", `\uFEFF[Main]\r\nssh_options: -F ${sshd.config}\r\n`);
  });
  afterAll(() => sshd.stop());

  test.skipIf(oracleIsMissing)("-o, a script on standard input and a closed port, as the real one", async () => {
    await compare(`-o '-F ${sshd.config}' -bSw n[1-2] echo "'a  b'" c '&&' exit 3`);
    await compare(`-o '-F ${sshd.config}' -bw n[1-2]`, "echo from input\n");
    const [said] = await compare(`-o '-F ${sshd.config} -p 1' -Sw n1 true`);
    expect(said).toMatch(/^n1: .*refused.*\nclush: n1: exited with exit code 255\n$/i);
  });

  test("copies both ways with the ssh_options of clush.conf", async () => {
    const dest = tempFolder();
    expect(await ours(`--conf ssh.conf -Sw n1 -c hosts --dest ${dest} -p`)).toMatchObject({ code: 0, stderr: "" });
    expect(await ours(`--conf ssh.conf -Sw n[1-2] --rcopy ${dest}/hosts`)).toMatchObject({ code: 0, stdout: "" });
    expect(readFileSync(join(dest, "hosts.n2"), "utf8")).toBe("n1 n2\n@mds\n");
  });

  test("runs ssh_path", async () => {
    writeFileSync(join(cwd, "via"), `#!/bin/sh\necho used > ${cwd}/used\nexec "$@"\n`, { mode: 0o755 });
    expect((await ours("--conf ssh.conf -O 'ssh_path=./via ssh' -w n1 echo x")).stdout).toBe("n1: x\n");
    expect(readFileSync(join(cwd, "used"), "utf8")).toBe("used\n");
  });
});

test("takes the bus and the controller's groups where there is a cluster", async () => {
  const cluster = await startCluster("n[1-2]", { groups: { web: "n[1-2]" } });
  const { stdout } = await cluster.ctl(["compat", "clush", "-abrN", "echo", "$CTL_SIZE"], { env });
  expect(stdout).toBe("2\n");
  await cluster.stop();
});

test("says what does not apply", async () => {
  const { stderr } = await ours("-R exec -w n1 -p -l other -O fd_max=9 -O fanuot=1 true");
  for (const name of ["-p", "--user", "fd_max", "fanuot"]) expect(stderr).toMatch(RegExp(`${name} .*does not apply`));
  expect(await ours("-o -tt -w 127.0.0.1 true")).toMatchObject({ code: 2, stderr: expect.stringContaining("-tt") });
});

test("keeps output in folders", async () => {
  await ours("-R exec -w n1 --outdir o --errdir e 'echo 1; echo 2 >&2'");
  expect(["o/n1", "e/n1"].map((file) => readFileSync(join(cwd, file), "utf8"))).toEqual(["1\n", "2\n"]);
});

test("an interrupt is no success, even without -S", async () => {
  const child = spawnCtl(["compat", "clush", "-nR", "exec", "-w", "n1", "echo up; exec sleep 60"], { env });
  const outcome = outcomeOf(child);
  await until(() => child.stdout.bytesRead > 0);
  child.kill("SIGINT");
  expect(await outcome).toMatchObject({ code: 130, stderr: expect.stringContaining("Keyboard interrupt.") });
});

test("install makes working links, twice over, and leaves another file alone", async () => {
  const bin = tempFolder();
  for (const _ of [1, 2]) expect((await runCtl(["compat", "install", join(bin, "new")])).code).toBe(0);
  const { stdout } = spawnSync(process.execPath, [join(bin, "new/clush"), "--help"], { encoding: "utf8" });
  expect(stdout).toMatch(/^Usage: clush/);
  writeFileSync(join(bin, "clush"), "mine");
  expect(await runCtl(["compat", "install", bin])).toMatchObject({ code: 1, stderr: expect.stringContaining("clush") });
  expect([readFileSync(join(bin, "clush"), "utf8"), readlinkSync(join(bin, "clubak"))]).toEqual(["mine", CTL]);
});
