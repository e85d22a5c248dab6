import { execFileSync } from "node:child_process";
import { once } from "node:events";
import { copyFileSync, readFileSync, writeFileSync } from "node:fs";
import { createServer } from "node:net";
import { join } from "node:path";
import { afterAll, beforeAll, describe, expect, test } from "vitest";
import { createOpensshDialer } from "../client/openssh/dialer.ts";
import { NOBODY } from "../client/prompter.ts";
import { collect } from "../client/shell/testing.ts";
import { shellTransport } from "../client/shell/transport.ts";
import { tempFolder } from "./support/folder.ts";
import { type Sshd, sshdIsMissing, startSshd } from "./support/sshd.ts";

describe.skipIf(sshdIsMissing)("the system's ssh (needs sshd)", () => {
  let sshd: Sshd;
  const folder = tempFolder();
  const silent = createServer((socket) => socket.on("error", () => {}).resume());
  let closedPort: number;

  beforeAll(async () => {
    sshd = await startSshd({ server: ["SetEnv HOME=/nonexistent"] });
    await once(silent.listen(0, "127.0.0.1"), "listening");
    const closed = createServer().listen(0, "127.0.0.1");
    await once(closed, "listening");
    closedPort = closed.address().port;
    closed.close();
    execFileSync("ssh-keygen", ["-q", "-t", "ed25519", "-N", "", "-f", join(folder, "other")]);
  });
  afterAll(async () => {
    silent.close();
    await sshd?.stop();
  });

  async function run(lines, { identity = sshd.identity, prompter = NOBODY, jumpsTo = undefined, ...plan } = {}) {
    const configFile = join(tempFolder(), "config");
    writeFileSync(
      configFile,
      [...lines, readFileSync(sshd.config, "utf8").replace(sshd.identity, identity)].join("\n"),
    );
    const dialer = createOpensshDialer({ configFile, prompter, jumpsTo });
    return collect(shellTransport(dialer), { spec: { command: "echo hi" }, ...plan }).finally(() => dialer.close());
  }
  const failure = (status, pattern) => [{ status, stdout: "", stderr: "", error: expect.stringMatching(pattern) }];
  const ok = { status: "ok", stdout: "hi\n", stderr: "" };

  test("a refused port, a wrong key, a changed host key and a silent host each have their message", async () => {
    expect(await run([`Port ${closedPort}`])).toMatchObject(failure("unreachable", /refused/));
    expect(await run([], { identity: join(folder, "other") })).toMatchObject(failure("denied", /Permission denied/));
    const known = join(folder, "known");
    writeFileSync(known, `[127.0.0.1]:${sshd.port} ${readFileSync(join(folder, "other.pub"))}`);
    expect(await run([`UserKnownHostsFile ${known}`])).toMatchObject(failure("denied", /has changed/));
    const waited = await run([`Port ${silent.address().port}`], { connectTimeoutMs: 500 });
    expect(waited).toMatchObject(failure("unreachable", /timed out/));
  });

  test("settings for interactive use do not interfere", async () => {
    const forward = [`LocalForward 127.0.0.1:${sshd.port} 127.0.0.1:${sshd.port}`, "ExitOnForwardFailure yes"];
    expect(await run(["RemoteCommand exit 3", "RequestTTY force", "LogLevel DEBUG", ...forward])).toMatchObject([ok]);
  });

  test("a passphrase is asked once for all nodes", async () => {
    const identity = join(folder, "locked");
    copyFileSync(sshd.identity, identity);
    execFileSync("ssh-keygen", ["-q", "-p", "-N", "open sésame", "-f", identity]);
    const asked = [];
    const prompter = { ...NOBODY, secret: async (question) => asked.push(question) && "open sésame" };
    expect(await run(["BatchMode no"], { identity, prompter, nodes: ["a", "b"] })).toMatchObject([ok, ok]);
    expect(asked).toEqual([expect.stringContaining("passphrase")]);
  });

  test("an unknown host key is accepted only by a person", async () => {
    const lines = ["BatchMode no", "StrictHostKeyChecking ask", `UserKnownHostsFile ${join(folder, "new")}`];
    expect(await run(lines)).toMatchObject(failure("denied", /Host key verification failed/));
    expect(await run(lines, { prompter: { ...NOBODY, line: async () => "yes" } })).toMatchObject([ok]);
  });

  test("nodes share each gateway's connection, and the next chain takes over from one that is down", async () => {
    const log = join(folder, "gateways");
    const lines = ["Host down", `Port ${closedPort}`, `Match originalhost g1,g2 exec "echo %n >> ${log}"`];
    const jumpsTo = (node) =>
      node === "c"
        ? [["down"]]
        : [
            ["down", "g2"],
            ["g1", "g2"],
          ];
    const results = await run(lines, { jumpsTo, nodes: ["a", "b", "c"] });
    expect(results).toMatchObject([ok, ok, ...failure("unreachable", /^gateway down: .*refused/)]);
    expect(readFileSync(log, "utf8")).toBe("g1\ng2\n");
  });
});
