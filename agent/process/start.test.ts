import { execFileSync } from "node:child_process";
import { createHash, randomBytes } from "node:crypto";
import {
  chmodSync,
  existsSync,
  mkdirSync,
  mkdtempSync,
  readdirSync,
  rmSync,
  symlinkSync,
  writeFileSync,
} from "node:fs";
import { tmpdir, userInfo } from "node:os";
import { afterAll, describe, expect, test } from "vitest";
import { wire } from "../../proto/messages.ts";
import { lookNearby } from "./nearby.ts";
import { begin, run } from "./testing.ts";

const { How } = wire.Ended;
const isRoot = process.getuid() === 0;
const folder = mkdtempSync(`${tmpdir()}/ctl-start-`);
chmodSync(folder, 0o755);
afterAll(() => rmSync(folder, { recursive: true }));

function script(name, text, mode = 0o755) {
  writeFileSync(`${folder}/${name}`, text, { mode });
  return `${folder}/${name}`;
}

describe.for([
  { way: "directly", base: {} },
  { way: "in a given folder", base: { cwd: "/" } },
  { way: "in a folder on another mount", base: { cwd: "/proc" } },
  { way: "as another account (needs root)", base: { account: "daemon" } },
])("started $way", ({ base }) => {
  const it = test.skipIf(base.account && !isRoot);

  it("keeps the two outputs apart and reports the exit code", async () => {
    const result = await run({ ...base, line: "bar=baz; printf $bar; echo err >&2; exit 3" });
    expect(result).toMatchObject({ stdout: "baz", stderr: "err\n", how: How.EXITED, exitCode: 3 });
  });

  it("passes arguments exactly", async () => {
    const words = ["a b", "$HOME", ";", "", "*", "-n", "é\n\\", "x".repeat(100_000)];
    expect((await run({ ...base, argv: ["printf", "%s|", ...words] })).stdout).toBe(`${words.join("|")}|`);
  });

  it("gives exactly the login variables, the spec's and the agent's", async () => {
    const odd = [`A= two  words # $HOME \${V0} \\n '"\n`, "EMPTY=", "a.b%%=c=d", "-u=x", "IFS=x", "V0=y", "LANG=xx"];
    const spec = { ...base, argv: ["env", "-0"], env: [...odd, "CTL_NODE=other"] };
    const entries = (await run(spec, { env: { CTL_NODE: "n1" } })).stdout.split("\0").slice(0, -1);
    expect(entries).toEqual(
      expect.arrayContaining([...odd, "CTL_NODE=n1", `USER=${base.account ?? userInfo().username}`]),
    );
    const rest = entries.filter((entry) => !odd.includes(entry)).map((entry) => entry.split("=")[0]);
    expect(rest.sort()).toEqual(["CTL_NODE", "CTL_TREE", "HOME", "LOGNAME", "PATH", "SHELL", "USER"]);
  });

  it("leads a session, with default signals and three descriptors", async () => {
    const status = (await run({ ...base, argv: ["cat", "/proc/self/status"] })).stdout;
    expect(status).toMatch(/SigBlk:\t0+\nSigIgn:\t0+\n/);
    expect(status).toMatch(/NSpid:\t(\d+).*\nNSpgid:\t\1.*\nNSsid:\t\1/);
    // The fourth is the folder that ls reads.
    expect((await run({ ...base, argv: ["ls", "/proc/self/fd"] })).stdout).toBe("0\n1\n2\n3\n");
  });

  it("can open its pipes by name", async () => {
    const { process, result } = await begin(
      { ...base, line: "cat /dev/stdin > /dev/stderr; echo y > /dev/stdout" },
      { hasInput: true },
    );
    process.write(Buffer.from("x"), () => {});
    process.endInput();
    expect(await result).toMatchObject({ stdout: "y\n", stderr: "x", exitCode: 0 });
  });

  it("carries 4 MB of random bytes in and out", async () => {
    const data = randomBytes(4 << 20);
    const { process, result } = await begin({ ...base, argv: ["cat"] }, { hasInput: true });
    for (let at = 0; at < data.length; at += 100_000) process.write(data.subarray(at, at + 100_000), () => {});
    process.endInput();
    const digest = (bytes) => createHash("sha256").update(bytes).digest("hex");
    expect(digest((await result).bytes)).toBe(digest(data));
  });

  it("reads /dev/null without input", async () => {
    expect((await run({ ...base, argv: ["readlink", "/proc/self/fd/0"] })).stdout).toBe("/dev/null\n");
  });

  it.for([9, 15, 34, 64])("reports death by signal %i", async (signal) => {
    expect(await run({ ...base, line: `kill -${signal} $$` })).toMatchObject({ how: How.SIGNALLED, signal });
  });

  it("looks commands up on their own PATH, whatever their name", async () => {
    for (const name of ["plain", "a=b", "-dash", "two words"]) {
      script(name, "#!/bin/sh\necho found");
      expect((await run({ ...base, argv: [name], env: [`PATH=/missing:${folder}`] })).stdout).toBe("found\n");
    }
    expect((await run({ ...base, argv: [script("bare", "echo bare")] })).stdout).toBe("bare\n");
  });

  it("tells a command's own 127 from a failure to start", async () => {
    expect(await run({ ...base, line: "-no-such-command" })).toMatchObject({ how: How.EXITED, exitCode: 127 });
  });

  it.for([
    [{ argv: ["no-such-command"] }, 127, "command not found: no-such-command"],
    [{ argv: ["true"], env: ["PATH=/missing"] }, 127, "command not found: true"],
    [{ argv: [script("text", "", 0o644)] }, 126, "not executable"],
    [{ argv: [folder] }, 126, "not executable"],
    [{ line: "true", cwd: "/missing/folder" }, 126, "no such folder: /missing/folder"],
    [{ argv: ["echo", "a\0b"] }, 126, "an argument contains a NUL"],
    [{ line: "true\0; false" }, 126, "line contains a NUL"],
    [{ line: "true", env: ["A=\0"] }, 126, "environment contains a NUL"],
    [{ line: "true", env: ["A"] }, 126, "KEY=VALUE"],
    [{ argv: ["echo", "x".repeat(3 << 20)] }, 126, "too long"],
    [{ line: "true", argv: ["true"] }, 126, "not both"],
    [{}, 127, "empty"],
  ])("names the cause when it cannot start (%#)", async ([spec, exitCode, cause]) => {
    const { process, result } = await begin({ ...base, ...spec });
    expect(process).toBeUndefined();
    expect(await result).toMatchObject({ how: How.NOT_STARTED, exitCode, error: expect.stringContaining(cause) });
  });

  it("declines when it may no longer start", async () => {
    expect(await run({ ...base, line: "echo ran" }, { mayStart: () => false })).toMatchObject({
      how: How.DECLINED,
      stdout: "",
    });
  });

  it("leaves no descriptor or zombie after 100 at once", async () => {
    await run({ ...base, line: "true" });
    const before = readdirSync("/proc/self/fd").length;
    const specs = Array.from({ length: 100 }, (_, code) =>
      code % 10 ? { line: `echo $$; exit ${code}` } : { argv: ["nosuch"] },
    );
    const results = await Promise.all(specs.map((spec) => run({ ...base, ...spec }, { hasInput: true })));
    expect(results.map(({ exitCode }) => exitCode)).toEqual(specs.map((_, code) => (code % 10 ? code : 127)));
    expect(results.filter(({ stdout }) => stdout && existsSync(`/proc/${stdout.trim()}`))).toEqual([]);
    expect(readdirSync("/proc/self/fd").length).toBe(before);
  });
});

describe("with a folder and a PATH", () => {
  test("takes the first program of that name, even one that has just been made", async () => {
    const spec = { argv: ["uname"], cwd: folder, env: [`PATH=${folder}:/usr/bin:/bin`] };
    for (const _ of [1, 2]) expect((await run(spec)).stdout).toBe("Linux\n");
    script("uname", "#!/bin/sh\necho mine", 0o644);
    expect((await run(spec)).stdout).toBe("Linux\n");
    chmodSync(`${folder}/uname`, 0o755);
    for (const path of [`${folder}:/usr/bin:/bin`, ":/usr/bin:/bin", ".:/usr/bin:/bin"]) {
      expect((await run({ ...spec, env: [`PATH=${path}`] })).stdout).toBe("mine\n");
    }
  });

  test("starts in that folder, with the umask and limits asked for, be they the agent's or not", async () => {
    const line = "pwd -P; umask; ulimit -Sn; ulimit -Hn";
    const [there, mask, soft, hard] = execFileSync("sh", ["-c", line], { cwd: folder }).toString().split("\n");
    const own = { resource: "nofile", soft: Number(soft), hard: Number(hard) };
    const spec = { line, cwd: folder, umask: Number.parseInt(mask, 8), limits: [own] };
    expect((await run(spec)).stdout).toBe(`${there}\n${mask}\n${soft}\n${hard}\n`);
    expect((await run({ ...spec, umask: 0o137 })).stdout).toBe(`${there}\n0137\n${soft}\n${hard}\n`);
    const limits = [{ ...own, soft: 99 }];
    expect((await run({ ...spec, limits })).stdout).toBe(`${there}\n${mask}\n99\n${hard}\n`);
  });

  test("lets the loader's variables pass by the programs that set limits", async () => {
    const limits = [{ resource: "nofile", soft: 99, hard: 99 }];
    const { stdout } = await run({ argv: ["/bin/sh", "-c", ":"], cwd: folder, limits, env: ["LD_SHOW_AUXV=1"] });
    expect(stdout.match(/AT_EXECFN:.*/g)).toEqual([expect.stringMatching(/\/sh$/)]);
  });

  test("takes no path for near that leaves the root file system", () => {
    symlinkSync("/proc/sys", `${folder}/away`);
    for (const path of ["/proc", "/proc/missing", `${folder}/away`, "/proc/../etc", "etc"]) {
      expect(lookNearby(path)).toBe("unknown");
    }
  });
});

describe.skipIf(!isRoot)("accounts (needs root)", () => {
  test("has the account's ids and groups, and no capabilities", async () => {
    expect((await run({ account: "nobody", argv: ["id"] })).stdout).toBe(
      execFileSync("id", ["nobody"], { env: {} }).toString(),
    );
    expect((await run({ account: "nobody", line: "cat /proc/self/status" })).stdout).toMatch(
      /CapPrm:\t0+\nCapEff:\t0+\n/,
    );
  });

  test.for(["no-such-account", "0", "65534", "--help", "root:x", "daemon\n"])(
    "knows no account %j",
    async (account) => {
      expect(await run({ account, line: "true" })).toMatchObject({
        how: How.NOT_STARTED,
        error: `no such account: ${account}`,
      });
    },
  );

  test("starts at home, or at / without one, and a relative folder starts at home", async () => {
    const inFolder = await run({ account: "nobody", line: 'test -d "$HOME" && cd -P "$HOME" || cd /; pwd' });
    expect((await run({ account: "nobody", argv: ["pwd"] })).stdout).toBe(inFolder.stdout);
    expect((await run({ argv: ["pwd"] })).stdout).toBe(`${userInfo().homedir}\n`);
    expect((await run({ argv: ["pwd"], cwd: "." })).stdout).toBe(`${userInfo().homedir}\n`);
  });

  test("enters no folder that the account could not", async () => {
    mkdirSync(`${folder}/closed/open`, { recursive: true });
    chmodSync(`${folder}/closed`, 0o700);
    for (const cwd of [`${folder}/closed`, `${folder}/closed/open`]) {
      expect((await run({ account: "nobody", line: "true", cwd })).error).toBe(
        `nobody may not enter the folder ${cwd}`,
      );
    }
  });

  test("lets the loader's variables act on the command alone", async () => {
    const { stdout } = await run({ account: "nobody", argv: ["true"], env: ["LD_SHOW_AUXV=1"] });
    expect(stdout.match(/AT_EXECFN:.*/g)).toEqual([expect.stringMatching(/\/true$/)]);
  });
});
