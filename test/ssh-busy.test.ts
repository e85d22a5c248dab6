// Servers that turn connections away, and ctl's care not to give them cause.
import { execFileSync } from "node:child_process";
import { once } from "node:events";
import { readFileSync } from "node:fs";
import { connect as connectTo, createServer } from "node:net";
import { join } from "node:path";
import { afterAll, beforeAll, describe, expect, onTestFinished, test } from "vitest";
import { type Cluster, connect } from "../client/index.ts";
import { fileWith, relayTo } from "./support/dialing.ts";
import { tempFolder } from "./support/folder.ts";
import { makeKey, type Sshd, sshdHasPenalties, sshdIsMissing, startSshd } from "./support/sshd.ts";

describe.skipIf(sshdIsMissing)("a busy host (needs sshd)", () => {
  let sshd: Sshd;
  let cluster: Cluster;
  const ecdsa = join(tempFolder(), "ecdsa");

  beforeAll(async () => {
    makeKey(ecdsa, "-t", "ecdsa");
    const penalties = sshdHasPenalties() ? ["PerSourcePenalties noauth:1m min:1s"] : [];
    sshd = await startSshd({ server: ["MaxStartups 3", `HostKey ${ecdsa}`, ...penalties] });
    cluster = await connect({ home: tempFolder() });
  });
  afterAll(async () => {
    await cluster?.close();
    await sshd?.stop();
  });

  async function run(nodes: string, lines: string[], options = {}) {
    const sshConfig = fileWith([...lines, "Host *", `Include ${sshd.config}`].join("\n"));
    return (await cluster.run(nodes, "echo ok", { sshConfig, connectTimeoutMs: 60_000, ...options })).results;
  }

  /** Answers the first connections with these words, and hands the later ones to sshd. */
  async function turningAway(answers: string[]) {
    const server = createServer((near) => {
      const words = answers.shift();
      near.on("error", () => {});
      if (words !== undefined) near.resume().end(words);
      else near.pipe(connectTo(sshd.port, "127.0.0.1").on("error", () => {})).pipe(near);
    }).listen(0, "127.0.0.1");
    await once(server, "listening");
    onTestFinished(() => void server.close());
    return [`Port ${server.address().port}`, `HostKeyAlias [127.0.0.1]:${sshd.port}`];
  }

  describe.each(["ssh", "openssh"])("over %s", (via) => {
    test("is tried again, whatever its words", async () => {
      const lines = await turningAway(["Not allowed at this time\r\n", "Exceeded MaxStartups\r\n", "", "Later\r\n"]);
      expect(await run("n1", lines, { via })).toMatchObject([{ status: "ok", stdout: "ok\n", stderr: "" }]);
    });

    test("serves more nodes at once than its MaxStartups", async () => {
      const count = via === "ssh" ? 40 : 10;
      expect(await run(`n[1-${count}]`, [], { via })).toMatchObject(
        Array(count).fill({ status: "ok", stdout: "ok\n" }),
      );
    });
  });

  test("is given up when the time is over, with advice", async () => {
    const lines = await turningAway(Array(100).fill("Not allowed at this time\r\n"));
    const results = await Promise.all(
      ["ssh", "openssh"].map((via) => run("n1", lines, { via, connectTimeoutMs: 2000 })),
    );
    const refused = { status: "unreachable", error: expect.stringContaining("PerSourcePenalties") };
    expect(results.flat()).toMatchObject([refused, refused]);
  });

  test("sees one handshake, also if only a hashed line of another key type knows it", async () => {
    const other = readFileSync(`${sshd.identity}.pub`, "utf8");
    const known = fileWith(`other ${other}host ${readFileSync(`${ecdsa}.pub`, "utf8")}`);
    execFileSync("ssh-keygen", ["-H", "-f", known], { stdio: "ignore" });
    const relay = await relayTo(sshd.port);
    const lines = [`Port ${relay.port}`, "HostKeyAlias host", `UserKnownHostsFile ${known}`];
    expect(await run("n1", lines, { via: "ssh" })).toMatchObject([{ status: "ok" }]);
    expect(relay.connections()).toBe(1);
  });

  test("that is a jump host gets no second failed login from the system's ssh", async () => {
    const closed = await startSshd({ server: ["AuthorizedKeysFile none"] });
    onTestFinished(closed.stop);
    const relay = await relayTo(closed.port);
    const gateway = [`Port ${relay.port}`, `HostKeyAlias [127.0.0.1]:${closed.port}`, `Include ${closed.config}`];
    const lines = ["Host n1", "ProxyJump gw", "Host gw", ...gateway];
    expect(await run("n1", lines, { via: "openssh" })).toMatchObject([{ status: "denied" }]);
    expect(relay.connections()).toBe(1);
  });
});
