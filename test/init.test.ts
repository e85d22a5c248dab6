import { X509Certificate } from "node:crypto";
import {
  chmodSync,
  existsSync,
  mkdirSync,
  readdirSync,
  readFileSync,
  renameSync,
  statSync,
  writeFileSync,
} from "node:fs";
import { createServer } from "node:net";
import { join } from "node:path";
import { fromSeed } from "@nats-io/nkeys";
import { describe, expect, test } from "vitest";
import { freePort } from "../deploy/dev/port.ts";
import { readControllerHome } from "../proto/authority.ts";
import { connectBus } from "../proto/connect.ts";
import { isUserKey, newKeyPair } from "../proto/credential.ts";
import { readProfile, requireProfile, writeHome } from "../proto/home.ts";
import { generateKeys, signerOf } from "../proto/nkey.ts";
import { initHome, startBroker } from "./support/broker.ts";
import { jsonLines, runCtl, tempFolder, until } from "./support/cluster.ts";
import { processesIn } from "./support/processes.ts";

function filesIn(folder: string) {
  const names = readdirSync(folder, { recursive: true, encoding: "utf8" });
  const files = names.filter((name) => statSync(join(folder, name)).isFile());
  return Object.fromEntries(files.map((name) => [name, readFileSync(join(folder, name), "utf8")]));
}

describe("ctl init", () => {
  test("names each host in the certificate, and keeps every secret private", async () => {
    const home = join(tempFolder(), "new");
    const { stdout } = await runCtl(["init", "--host", "localhost", "127.0.0.1", "::1", "--json"], { home });
    const servers = ["localhost:4222", "127.0.0.1:4222", "[::1]:4222"];
    expect(jsonLines(stdout)).toEqual([{ home, servers, admin: "admin" }]);
    const files = filesIn(home);
    const certificate = new X509Certificate(files["broker/certificate.pem"]);
    expect(certificate.verify(new X509Certificate(files["ca.pem"]).publicKey)).toBe(true);
    expect(certificate.subjectAltName).toBe(
      "DNS:ctl-broker, DNS:localhost, IP Address:127.0.0.1, IP Address:0:0:0:0:0:0:0:1",
    );
    const shared = Object.keys(files).filter((name) => statSync(join(home, name)).mode & 0o077);
    expect(["ca.pem", "cluster.json"]).toEqual(expect.arrayContaining(shared));
  });

  test("never overwrites", async () => {
    const home = await initHome();
    const before = filesIn(home);
    const { code, stderr } = await runCtl(["init", "--host", "localhost"], { home });
    expect([code, stderr]).toEqual([2, expect.stringContaining("never overwrites")]);
    expect(filesIn(home)).toEqual(before);
  });

  test.each([
    [["--host", "localhost:4222"], "--port"],
    [["--host", 'a"b'], "not a host name"],
    [["--host", "localhost", "--port", "70000"], "1 to 65535"],
    [["--host", "localhost", "--admin", "*"], "not a valid user name"],
    [[], "--host"],
  ])("refuses %j and writes nothing", async (flags, message) => {
    const home = join(tempFolder(), "new");
    const { code, stderr } = await runCtl(["init", ...flags], { home });
    expect([code, stderr, existsSync(home)]).toEqual([2, expect.stringContaining(message), false]);
  });
});

describe("a home", () => {
  test("reads the same with a byte-order mark, CRLF or UTF-16", async () => {
    const home = await initHome();
    const clean = [readProfile(home), (await readControllerHome(home)).admin];
    const files = filesIn(home);
    const encoders = [
      (text) => Buffer.from(text),
      (text) => Buffer.from(text, "utf16le"),
      (text) => Buffer.from(text, "utf16le").swap16(),
    ];
    for (const encode of encoders) {
      for (const [name, text] of Object.entries(files)) {
        writeFileSync(join(home, name), encode(`\uFEFF${text.replaceAll("\n", "\r\n")}`));
      }
      expect([readProfile(home), (await readControllerHome(home)).admin]).toEqual(clean);
    }
  });

  test("that is absent, damaged, newer or of another role is explained", async () => {
    expect(readProfile(tempFolder())).toBeUndefined();
    expect(() => requireProfile(tempFolder(), "user")).toThrow("no cluster is configured");
    const home = await initHome();
    expect(() => requireProfile(home, "node")).toThrow("the user admin, and this needs a node's");
    const profile = requireProfile(home, "user");
    expect(() => writeHome(home, profile, "", "")).toThrow("overwrites no credential");
    for (const [name, text, message] of [
      ["credential", "hello", "holds no valid JWT"],
      ["ca.pem", "", "holds no certificate"],
      ["cluster.json", '{"format": 1, "servers": []}', '"servers" must be a list'],
      ["cluster.json", "{", "not valid JSON"],
      ["cluster.json", '{"format": 2}', "upgrade ctl"],
    ]) {
      writeFileSync(join(home, name), text);
      expect(() => readProfile(home)).toThrow(message);
    }
  });
});

test("init warns if another program has the broker's port", async () => {
  const port = await freePort();
  const other = createServer().listen(port, "127.0.0.1");
  const { code, stderr } = await runCtl(["init", "--host", "127.0.0.1", "--port", String(port)], {
    home: tempFolder(),
  });
  other.close();
  expect([code, stderr]).toEqual([0, expect.stringContaining(`another program listens on port ${port}`)]);
});

test("keys and signatures agree with the nkeys package", async () => {
  for (const kind of ["user", "account", "operator"] as const) {
    const { key, seed } = await generateKeys(kind);
    const reference = fromSeed(Buffer.from(seed));
    const signer = signerOf(kind, seed);
    expect([key, signer.key]).toEqual([reference.getPublicKey(), reference.getPublicKey()]);
    expect(reference.verify(Buffer.from("nonce"), Buffer.from(signer.sign("nonce"), "base64url"))).toBe(true);
    expect(isUserKey(key)).toBe(kind === "user");
  }
  const { key, seed } = await newKeyPair();
  const mistyped = `${key.slice(0, 9)}${key[9] === "A" ? "B" : "A"}${key.slice(10)}`;
  expect([mistyped, seed, key.toLowerCase(), `${key}A`, ""].filter(isUserKey)).toEqual([]);
});

describe("ctl broker", () => {
  test("runs from a folder that was moved, without the root keys, and stops cleanly", async () => {
    const home = join(tempFolder(), "moved 'here'");
    renameSync(await initHome(), home);
    renameSync(join(home, "root-keys"), join(tempFolder(), "safe"));
    const broker = await startBroker(home);
    try {
      const bus = await connectBus((await readControllerHome(home)).profile);
      expect(bus.info).toMatchObject({ max_payload: 8 * 2 ** 20, tls_required: true, jetstream: true });
      expect((await bus.request("$JS.API.INFO")).json()).toMatchObject({ streams: 0, limits: { max_storage: -1 } });
      await bus.close();
    } finally {
      await broker.stop();
    }
    expect((await broker.outcome).code).toBe(0);
  });

  test("leaves no server behind when it is killed, not even a stuck one", async () => {
    const home = await initHome();
    const broker = await startBroker(home);
    expect(processesIn(home).map(({ pid }) => pid)).toContain(broker.serverPid);
    process.kill(broker.serverPid, "SIGSTOP");
    broker.child.kill("SIGKILL");
    await until(() => processesIn(home).length === 0);
  });

  test("asks for a sync after each write from 2.10 on, and passes on the server's exit status", async () => {
    const home = await initHome();
    const bin = join(home, "bin");
    mkdirSync(bin);
    for (const version of ["2.10.0", "2.9.25"]) {
      writeFileSync(join(bin, "nats-server"), `#!/bin/sh\necho nats-server: v${version}\nexit 7\n`);
      chmodSync(join(bin, "nats-server"), 0o755);
      expect((await runCtl(["broker"], { home, env: { PATH: bin } })).code).toBe(7);
      expect(/^sync_interval: always$/m.test(filesIn(home)["broker/sync.conf"])).toBe(version === "2.10.0");
    }
  });
});
