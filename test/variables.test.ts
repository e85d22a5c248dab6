import { spawn } from "node:child_process";
import { afterAll, beforeAll, describe, expect, test } from "vitest";
import { cannotTestSudo } from "./support/account.ts";
import { type Cluster, CTL, outcomeOf, startCluster, tempFolder } from "./support/cluster.ts";
import { type Sshd, sshdIsMissing, startSshd } from "./support/sshd.ts";

// Node cannot give a child bytes that are not UTF-8, so a shell starts ctl.
const ODD = `greet() { echo "hello $1"; }; export -f greet
ctl() { env 'a.b=x  $y' 'a b=1' "LATIN=$(printf 'caf\\351')" 'KEPT=\uFFFD' "$CTL" "$@"; }`;
const SHOW = `bash -c 'printenv a.b KEPT LATIN; env | grep ^CTL_PACKED; greet you'`;
const SHOWN = "x  $y\n\uFFFD\nhello you\n";

describe.skipIf(sshdIsMissing)("what a command inherits", () => {
  let cluster: Cluster;
  let sshd: Sshd;
  beforeAll(async () => {
    [cluster, sshd] = await Promise.all([startCluster("n1"), startSshd()]);
  });
  afterAll(() => Promise.all([cluster?.stop(), sshd?.stop()]));

  function bash(line: string) {
    const env = { PATH: process.env.PATH, CTL, CTL_HOME: cluster.home };
    return outcomeOf(spawn("bash", ["--norc", "-c", `${ODD}\n${line} </dev/null`], { env, cwd: tempFolder() }));
  }
  function expectNotice(stderr: string) {
    const lost = /^ctl: the command does not get these variables: (.*)\n$/.exec(stderr)?.[1]?.split(", ");
    expect(lost?.sort(), stderr).toEqual(['"a b" (unusable name)', "LATIN (not valid UTF-8)"]);
  }

  test("a job gets each variable unchanged, or a notice names it", async () => {
    const { stdout, stderr } = await bash(`ctl job logs $(ctl submit --wait -- ${SHOW})`);
    expect(stdout).toBe(SHOWN);
    expectNotice(stderr.replace(/(?<=\n).*/s, ""));
  });

  test.for(["bus", "ssh", "bus --sudo"])("so does exec over %s", async (way, { skip }) => {
    skip(way.includes("sudo") && cannotTestSudo);
    const { stdout, stderr } = await bash(`ctl exec n1 -F ${sshd.config} --via ${way} -- ${SHOW}`);
    expect(stdout).toBe(SHOWN);
    expectNotice(stderr);
  });

  test("there is no notice about what was not to be carried", async () => {
    expect((await bash("ctl submit --clean-env -- true")).stderr).toBe("");
  });

  test.for([
    ["mkdir $'\\351'; cd $'\\351'; ctl submit -- pwd", "the working folder's name is not valid UTF-8"],
    ["mkdir $'\\351'; cd $'\\351'; ctl exec n1 --cwd below -- pwd", "the working folder's name is not valid UTF-8"],
    ["ctl push n1 $'\\351'", "an argument is not valid UTF-8"],
    ["ctl run n1 -e a.b=1 --script /etc/passwd", "a script cannot get the variable a.b"],
  ])("%s is refused", async ([line, cause]) => {
    expect(await bash(line)).toMatchObject({ code: 2, stderr: expect.stringContaining(cause) });
  });
});
