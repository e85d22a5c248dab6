// A long-lived connection follows its ssh configuration, and keeps no failure from one run to the next.
import { spawn, spawnSync } from "node:child_process";
import { copyFileSync, existsSync, mkdirSync, readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { afterAll, beforeAll, describe, expect, onTestFinished, test } from "vitest";
import { connect } from "../client/index.ts";
import { runCtl } from "./support/ctl.ts";
import { dialing, fileWith, relayTo } from "./support/dialing.ts";
import { tempFolder } from "./support/folder.ts";
import { freePort, type Sshd, sshdIsMissing, startSshd } from "./support/sshd.ts";
import { until } from "./support/until.ts";

describe.skipIf(sshdIsMissing)("over ssh (needs sshd)", () => {
  let sshd: Sshd;
  beforeAll(async () => {
    sshd = await startSshd();
  });
  afterAll(() => sshd?.stop());

  const OK = { status: "ok", stdout: "ok\n", stderr: "" };
  const failure = (status: string, words: string) => ({ status, error: expect.stringContaining(words) });
  const alias = () => `HostKeyAlias [127.0.0.1]:${sshd.port}`;

  /** `configure` writes lines that override the server's ssh_config. An IdentityFile among them replaces its key. */
  async function open(answers: string[] = []) {
    const folder = tempFolder();
    const sshConfig = join(folder, "config");
    const ask = async () => answers.shift();
    const cluster = await connect({ home: folder, prompter: { secret: ask, line: ask, notice() {} } });
    onTestFinished(() => cluster.close());
    function configure(...lines: string[]): void {
      const usual = readFileSync(sshd.config, "utf8");
      const ownKey = lines.some((line) => line.startsWith("IdentityFile"));
      writeFileSync(sshConfig, [...lines, ownKey ? usual.replace(/IdentityFile.*/, "") : usual].join("\n"));
    }
    const run = async (options = {}) =>
      (await (await cluster.run("n1", "echo ok", { sshConfig, ...options })).results)[0];
    return { folder, sshConfig, configure, run };
  }

  test("a configuration that was missing is read again", async () => {
    const { configure, run } = await open();
    await expect(run()).rejects.toThrow("no such file");
    configure();
    expect(await run()).toMatchObject(OK);
  });

  test("a new included file counts, also while a connection to the former address is kept", async () => {
    const { folder, configure, run } = await open();
    configure(`Include ${folder}/d/*.conf`);
    expect(await run()).toMatchObject(OK);
    mkdirSync(join(folder, "d"));
    writeFileSync(join(folder, "d/moved.conf"), `Port ${await freePort()}`);
    expect(await run()).toMatchObject(failure("unreachable", "refused"));
  });

  test("a host key and a private key that come later are found", async () => {
    const { folder, configure, run } = await open();
    configure(`UserKnownHostsFile ${folder}/known`, `IdentityFile ${folder}/key`);
    expect(await run()).toMatchObject(failure("denied", "unknown host key"));
    copyFileSync(sshd.knownHosts, join(folder, "known"));
    expect(await run()).toMatchObject(failure("denied", "found no key"));
    copyFileSync(sshd.identity, join(folder, "key"));
    expect(await run()).toMatchObject(OK);
  });

  test("an ssh-agent that starts later is asked", async () => {
    const { folder, configure, run } = await open();
    const socket = join(folder, "agent");
    configure("IdentityFile none", "IdentitiesOnly no", `IdentityAgent ${socket}`);
    expect(await run()).toMatchObject({ status: "denied" });
    const agent = spawn("ssh-agent", ["-D", "-a", socket], { stdio: "ignore" });
    onTestFinished(() => void agent.kill());
    const env = { ...process.env, SSH_AUTH_SOCK: socket };
    await until(() => existsSync(socket) && spawnSync("ssh-add", [sshd.identity], { env }).status === 0);
    expect(await run()).toMatchObject(OK);
  });

  describe.each(["ssh", "openssh"])("with %s", (via) => {
    test("a passphrase that was not given is asked for in the next run", async () => {
      const answers: string[] = [];
      const { folder, configure, run } = await open(answers);
      const key = join(folder, "key");
      copyFileSync(sshd.identity, key);
      spawnSync("ssh-keygen", ["-q", "-p", "-a", "1", "-N", "secret", "-f", key]);
      configure(`IdentityFile ${key}`, "BatchMode no");
      expect(await run({ via })).toMatchObject({ status: "denied" });
      answers.push("secret");
      expect(await run({ via })).toMatchObject(OK);
    });

    test("a gateway that was down is tried in the next run", async () => {
      const { configure, run } = await open();
      const topology = fileWith("[routes]\nadmin: gw\ngw: n1");
      const relay = await relayTo(sshd.port);
      configure("Host gw", `Port ${relay.port}`, alias());
      relay.freeze();
      expect(await run({ via, topology, connectTimeoutMs: 200 })).toMatchObject(failure("unreachable", "gateway gw"));
      relay.thaw();
      expect(await run({ via, topology })).toMatchObject(OK);
    });
  });

  test("a kept connection that has broken is replaced", async () => {
    const relay = await relayTo(sshd.port);
    const { dial, run } = dialing(sshd, [`Port ${relay.port}`, alias()]);
    await run();
    const host = await dial();
    relay.hangUp();
    const channel = await host.exec("exit 3");
    channel.stdout.resume();
    expect([await channel.closed, relay.connections()]).toEqual([{ exitCode: 3 }, 2]);
  });

  test("a host that opens no session is given up, also without keepalives", async () => {
    const relay = await relayTo(sshd.port);
    const { dial, run } = dialing(sshd, [`Port ${relay.port}`, alias(), "ServerAliveInterval 0"]);
    await run();
    relay.freeze();
    await expect((await dial("n1", 200)).exec("true")).rejects.toThrow("within 0.2 s");
    relay.thaw();
    expect(await run()).toMatchObject({ stdout: "ok\n" });
  });

  test("--via ssh goes on without what is safe to omit", async () => {
    const { folder, configure, run } = await open();
    const authority = fileWith(`@cert-authority * ${readFileSync(`${sshd.identity}.pub`)}`);
    configure(
      ...[
        "ControlMaster auto",
        `ControlPath ${folder}/%C`,
        "ForwardAgent yes",
        "SetEnv A=b",
        "GSSAPIAuthentication yes",
      ],
      ...["CertificateFile /none", "PKCS11Provider /none", `GlobalKnownHostsFile ${authority}`],
    );
    expect(await run({ via: "ssh" })).toMatchObject({ ...OK, transport: "ssh" });
  });

  test("what ctl cannot read goes to the system's ssh, and stops --via ssh", async () => {
    const { sshConfig, configure, run } = await open();
    configure(`Include ${tempFolder()}/%h`);
    expect(await run()).toMatchObject({ ...OK, transport: "openssh" });
    expect(await run({ via: "ssh" })).toMatchObject(failure("unreachable", "needs --via openssh: Include at"));
    configure("User %u-adm");
    const { stdout } = await runCtl(["run", "n1", "-F", sshConfig, "--dry-run", "--", "true"]);
    expect(stdout).toMatch(/^n1: openssh: as configured, by the system's ssh: .*config:1: User/);
  });

  test("a fault in one node's settings is that node's result", async () => {
    const { configure, run } = await open();
    configure("Port x");
    expect(await run()).toMatchObject(failure("unreachable", "Bad port"));
    configure("ProxyJump gw");
    expect(await run()).toMatchObject(failure("unreachable", "loop"));
  });

  test("a domain's account is named to sshd as it is", async () => {
    const { configure, run } = await open();
    configure();
    const user = "CORP\\ann";
    expect(await run({ user })).toMatchObject({ status: "denied" });
    await until(() => sshd.log().replaceAll("\\\\", "\\").includes(`Invalid user ${user} from`));
  });
});
