import { execFileSync, spawn } from "node:child_process";
import { createHash, randomBytes } from "node:crypto";
import { once } from "node:events";
import { appendFileSync, existsSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { text } from "node:stream/consumers";
import ssh2 from "ssh2";
import { afterAll, beforeAll, describe, expect, onTestFinished, test } from "vitest";
import { dialing, fileWith, nodes, relayTo } from "./support/dialing.ts";
import { tempFolder } from "./support/folder.ts";
import { freePort, makeKey, type Sshd, sshdIsMissing, startSshd } from "./support/sshd.ts";
import { until } from "./support/until.ts";

const OK = { stdout: "ok\n", stderr: "", exitCode: 0 };
const failure = (status: string, message: RegExp) => ({ status, message: expect.stringMatching(message) });
const newKey = (...flags: string[]) => makeKey(join(tempFolder(), "key"), ...flags);
const publicOf = (key: string) => readFileSync(`${key}.pub`, "utf8").trim();

describe.skipIf(sshdIsMissing)("the ssh dialer (needs sshd)", () => {
  let sshd: Sshd;
  let hostKey: string;
  let secondHostKey: string;
  let name: string;
  const authorized = (...flags: string[]) => {
    const key = newKey(...flags);
    appendFileSync(`${sshd.identity}.pub`, `${publicOf(key)}\n`);
    return key;
  };
  // IdentityFile lines add up, so a test of other keys needs a configuration without the usual one.
  const keyless = () => ({
    ...sshd,
    config: fileWith(readFileSync(sshd.config, "utf8").replace(/IdentityFile.*/, "")),
  });

  beforeAll(async () => {
    const second = newKey("-t", "ecdsa");
    sshd = await startSshd({ server: [`HostKey ${second}`, "RekeyLimit 4M"] });
    [hostKey, secondHostKey] = [publicOf(join(sshd.folder, "host_key")), publicOf(second)];
    name = `[127.0.0.1]:${sshd.port}`;
  });
  afterAll(() => sshd.stop());

  test("gives output and status, and keeps a released connection", async () => {
    const { run } = dialing(sshd);
    expect(await run("n1", "echo a; echo b >&2; exit 3")).toEqual({ stdout: "a\n", stderr: "b\n", exitCode: 3 });
    expect((await run("n1", "kill -9 $$")).exitCode).toBeNull();
    expect(await run("n1", "echo $SSH_CLIENT")).toEqual(await run("n1", "echo $SSH_CLIENT"));
    expect(await run("n2", "echo $SSH_CLIENT")).not.toEqual(await run("n1", "echo $SSH_CLIENT"));
  });

  test("holds back a writer while nobody reads, and loses no byte across key exchanges", async () => {
    const channel = await (await dialing(sshd).dial()).exec("cat");
    const data = randomBytes(32 << 20);
    for (let at = 0; at < data.length; at += 65_536) channel.stdin.write(data.subarray(at, at + 65_536));
    channel.stdin.end();
    await until(() => channel.stdin.writableLength < data.length - (4 << 20));
    await dialing(sshd).run();
    expect(channel.stdin.writableLength).toBeGreaterThan(16 << 20);
    const hash = createHash("sha256");
    for await (const chunk of channel.stdout) hash.update(chunk);
    expect(hash.digest("hex")).toBe(createHash("sha256").update(data).digest("hex"));
    expect(await channel.closed).toEqual({ exitCode: 0 });
  });

  test("finishes input that the command never reads, and a channel that is destroyed", async () => {
    const host = await dialing(sshd).dial();
    const deaf = await host.exec("true");
    await once(deaf.stdin.end(Buffer.alloc(8 << 20)), "finish");
    expect(await deaf.closed).toEqual({ exitCode: 0 });
    const endless = await host.exec("yes");
    await once(endless.stdout, "readable");
    endless.destroy();
    expect(await endless.closed).toEqual({ exitCode: null });
    expect(await text((await host.exec("echo ok")).stdout)).toBe("ok\n");
  });

  test("names each way of not getting in", async () => {
    await expect(dialing(sshd, [`Port ${await freePort()}`]).dial()).rejects.toMatchObject(
      failure("unreachable", /^connection refused/),
    );
    await expect(dialing(keyless(), [`IdentityFile ${newKey()}`]).dial()).rejects.toMatchObject(
      failure("denied", /^permission denied.*tried .*key/),
    );
    await expect(dialing(sshd, ["ProxyCommand false"]).dial()).rejects.toThrow(
      /ProxyCommand at .* needs the system's ssh/,
    );
    // The resolver rejects an empty label without asking anybody.
    await expect(dialing(sshd, ["HostName a..b"]).dial()).rejects.toThrow(/^unknown host name/);
    const silent = await relayTo(sshd.port);
    silent.freeze();
    const { dial } = dialing(sshd, [`Port ${silent.port}`]);
    await expect(dial("n1", 200)).rejects.toMatchObject(failure("unreachable", /^no answer from sshd within 0.2 s/));
    await expect(dial("n1", 60_000, AbortSignal.timeout(50))).rejects.toThrow(/cancelled/);
  });

  test.each([
    ["cut", /connection lost/],
    ["freeze", /stopped answering/],
  ] as const)("reports a connection that breaks: %s", async (how, message) => {
    const relay = await relayTo(sshd.port);
    const lines = [`Port ${relay.port}`, `HostKeyAlias ${name}`, "ServerAliveInterval 1", "ServerAliveCountMax 2"];
    const channel = await (await dialing(sshd, lines).dial()).exec("cat");
    relay[how]();
    expect(await channel.closed).toMatchObject({ exitCode: null, error: failure("unreachable", message) });
    expect(await text(channel.stdout)).toBe("");
  });

  test("retries handshakes that MaxStartups drops", async () => {
    const busy = await startSshd({ server: ["MaxStartups 2"] });
    onTestFinished(busy.stop);
    const { run } = dialing(busy);
    expect(await Promise.all(nodes(10).map((node) => run(node)))).toEqual(Array(10).fill(OK));
    expect(busy.log()).toContain("MaxStartups");
  });

  describe("host keys", () => {
    const knowing = (file: string, strictness = "yes", answers: string[] = []) =>
      dialing(
        sshd,
        [`UserKnownHostsFile ${file}`, `StrictHostKeyChecking ${strictness}`, "BatchMode no", "HashKnownHosts yes"],
        { answers },
      );
    const hashed = (content: string) => {
      const file = fileWith(`${content}\n`);
      execFileSync("ssh-keygen", ["-H", "-f", file], { stdio: "ignore" });
      return file;
    };

    test("are found plain, hashed, by wildcard, and when only another type is known", async () => {
      const files = [hostKey, secondHostKey].flatMap((key) => [
        hashed(`${name} ${key}`),
        fileWith(`\ufeff# a\r\nx,[127.0.?.1]:* ${key}\r\n`),
      ]);
      for (const file of files) expect(await knowing(file).run()).toEqual(OK);
      await expect(knowing(fileWith(`*,!${name} ${secondHostKey}`)).dial()).rejects.toThrow(/^unknown host key/);
    });

    test("that changed or are revoked are refused", async () => {
      const changed = hashed(`${name} ${publicOf(newKey())}`);
      for (const strictness of ["yes", "ask", "accept-new"]) {
        await expect(knowing(changed, strictness).dial()).rejects.toMatchObject(
          failure("denied", /^the host key has changed/),
        );
      }
      const lax = knowing(changed, "no");
      expect(await lax.run()).toEqual(OK);
      expect(lax.notices).toEqual([expect.stringContaining("has changed")]);
      await expect(knowing(fileWith(`${name} ${hostKey}\n@revoked * ${hostKey}`), "no").dial()).rejects.toThrow(
        /revoked \(.*:2\)/,
      );
    });

    test("that are new are asked about once, or announced, and saved as ssh reads them", async () => {
      for (const answers of [[], ["no"]])
        await expect(knowing(fileWith(""), "ask", answers).dial()).rejects.toThrow(/^unknown host key/);
      for (const strictness of ["ask", "accept-new", "no"]) {
        const file = fileWith("# no newline");
        const { run, questions, notices } = knowing(file, strictness, ["yes"]);
        expect(await Promise.all(nodes(2).map((node) => run(node)))).toEqual([OK, OK]);
        expect([questions.length, notices.length]).toEqual([strictness === "ask" ? 1 : 0, 1]);
        expect(execFileSync("ssh-keygen", ["-F", name, "-f", file]).toString()).toContain(hostKey);
      }
    });
  });

  test.each([
    ["-t", "rsa", "-b", "2048"],
    ["-t", "rsa", "-b", "2048", "-m", "PKCS8"],
    ["-t", "ecdsa", "-b", "521"],
    ["-t", "ecdsa", "-m", "PEM", "-N", "secret"],
  ])("logs in with a key made by %s %s %s %s", async (...flags) => {
    const lines = [`IdentityFile ${authorized(...flags)}`, "BatchMode no"];
    expect(await dialing(keyless(), lines, { answers: ["secret"] }).run()).toEqual(OK);
  });

  test("asks for a passphrase once, and only for the key that is accepted", async () => {
    const [useless, good] = [newKey("-N", "other", "-a", "1"), authorized("-N", "secret", "-a", "1")];
    const lines = [`IdentityFile ${useless}`, `IdentityFile ${good}`];
    const { run, questions } = dialing(keyless(), [...lines, "BatchMode no"], { answers: ["typo", "secret"] });
    expect(await Promise.all(nodes(3).map((node) => run(node)))).toEqual([OK, OK, OK]);
    expect(questions).toEqual([`Passphrase for ${good}: `, `Wrong passphrase. Passphrase for ${good}: `]);
    await expect(dialing(keyless(), lines).dial()).rejects.toThrow(/needs its passphrase/);
  });

  test("uses ssh-agent, within IdentitiesOnly", async () => {
    const socket = join(tempFolder(), "agent");
    const agent = spawn("ssh-agent", ["-D", "-a", socket], { stdio: "ignore" });
    onTestFinished(() => void agent.kill());
    await until(() => existsSync(socket));
    const keys = [authorized("-t", "ecdsa"), authorized("-t", "rsa", "-b", "2048")];
    execFileSync("ssh-add", [newKey(), ...keys], { env: { ...process.env, SSH_AUTH_SOCK: socket }, stdio: "ignore" });
    const using = (...lines: string[]) => dialing(keyless(), [`IdentityAgent ${socket}`, ...lines]);
    expect(await using("IdentityFile none", "IdentitiesOnly no").run()).toEqual(OK);
    expect(await using(`IdentityFile ${keys[1]}.pub`).run()).toEqual(OK);
    await expect(using("IdentityFile none").dial()).rejects.toThrow(/found no key/);
  });

  test("goes on after a partial success", async () => {
    const strict = await startSshd({ server: ["AuthenticationMethods publickey,password", "PermitRootLogin yes"] });
    onTestFinished(strict.stop);
    const { dial, questions } = dialing(strict, ["BatchMode no"]);
    await expect(dial()).rejects.toThrow(/no password was given/);
    expect(questions).toHaveLength(1);
  });

  describe.each(["password", "keyboard-interactive"] as const)("%s", (method) => {
    async function guarded(answers: string[], lines: string[] = []) {
      const received: string[] = [];
      const server = new ssh2.Server({ hostKeys: [readFileSync(join(sshd.folder, "host_key"))] }, (client) => {
        client
          .on("error", () => {})
          .on("authentication", (login) => {
            const judge = (password: string) => {
              received.push(password);
              if (password === "right") login.accept();
              else login.reject([method]);
            };
            if (login.method === "password") judge(login.password);
            else if (login.method !== "keyboard-interactive") login.reject([method]);
            else
              login.prompt([{ prompt: "Password: ", echo: false }], (given) => Array.isArray(given) && judge(given[0]));
          });
      }).listen(0, "127.0.0.1");
      await once(server, "listening");
      onTestFinished(() => void server.close());
      const port = `Port ${server.address().port}`;
      return { received, ...dialing(sshd, [...lines, port, `HostKeyAlias ${name}`, "BatchMode no"], { answers }) };
    }

    test("is asked once for all nodes, and a typo reaches only one", async () => {
      const { dial, received, questions } = await guarded(["typo", "right"]);
      await Promise.all(nodes(8).map((node) => dial(node)));
      expect(received).toEqual(["typo", ...Array(8).fill("right")]);
      expect(questions).toHaveLength(2);
    });

    test("is given up after three refusals in all", async () => {
      const { dial, received } = await guarded(["a", "b", "c", "d"]);
      const errors = await Promise.all(nodes(8).map((node) => dial(node).catch((error) => error)));
      expect(errors).toMatchObject(Array(8).fill(failure("denied", /the password/)));
      expect(received).toEqual(["a", "b", "c"]);
    });

    test("never goes to a host whose key has changed", async () => {
      const lines = [`UserKnownHostsFile ${fileWith(`${name} ${publicOf(newKey())}`)}`, "StrictHostKeyChecking no"];
      const { dial, questions } = await guarded(["right"], lines);
      await expect(dial()).rejects.toThrow(/no password goes/);
      expect(questions).toEqual([]);
    });
  });
});
