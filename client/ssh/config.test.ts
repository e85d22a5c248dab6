import { execFileSync, spawnSync } from "node:child_process";
import { mkdtempSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { afterAll, afterEach, expect, test, vi } from "vitest";
import { SshConfig } from "./config.ts";
import { readBlocks } from "./config-file.ts";
import { loadSshConfig, readTopology } from "./index.ts";

const folder = mkdtempSync(join(tmpdir(), "ctl-ssh-config-"));
afterAll(() => rmSync(folder, { recursive: true }));
afterEach(() => vi.unstubAllEnvs());

function write(name: string, content: string | Buffer): string {
  writeFileSync(join(folder, name), content, { mode: 0o600 });
  return join(folder, name);
}
const ISOLATED = "IdentityFile none\nUserKnownHostsFile none\nGlobalKnownHostsFile none\n";

test.skipIf(spawnSync("ssh", ["-V"]).error)("resolves hosts as ssh -G does", () => {
  write("10.conf", "Port 2201\nHost db2\n User inner\n");
  write("20.conf", "Port 2202\nConnectTimeout 1m5s\n");
  const file = write(
    "config",
    `# comment\r
Host db* !db3
  Include ${folder}/*.conf
  HOSTNAME=%h.Example.test # trailing
Host "web1" web?
\tuser = "a b"
  HostKeyAlias Shared
Host WEB2 db3
  Port 7
Match final all
Host *.example.test
  User late
  ConnectTimeout 3
Host web*
  Port 8
  User second
`,
  );
  for (const node of ["db1", "db2", "db3", "web1", "web22", "WEB2", "Other"]) {
    const lines = execFileSync("ssh", ["-G", "-T", "-F", file, node], { encoding: "utf8" }).split("\n");
    const said = (key: string) => lines.find((line) => line.startsWith(`${key} `))?.slice(key.length + 1);
    const [target] = loadSshConfig(file).path(node);
    expect([node, target.host, target.user, target.port, target.connectTimeoutMs, target.bareKeyName]).toEqual([
      node,
      said("hostname"),
      said("user"),
      Number(said("port")),
      Number(said("connecttimeout")) * 1000 || undefined,
      said("hostkeyalias") ?? said("hostname"),
    ]);
  }
});

test("describes the way to a node, from a file in UTF-16", () => {
  const text = "\ufeffHost n1\nProxyJump me@b:23,c\nHostName ::1\nHost b\nProxyJump a\n";
  expect(loadSshConfig(write("wide", Buffer.from(text, "utf16le"))).describe("n1", "u")).toBe("u@[::1]:22 via a,b,c");
});

test.each([
  ["Port x", /bad:1: Port must be a number/],
  ['\nUser "a', /bad:2: a quote/],
  ["User", /bad:1: User needs a value/],
  ["HostName %z", /bad:1: cannot expand %z/],
  ["StrictHostKeyChecking maybe", /bad:1: .* one of/],
  ["ProxyJump gw", /bad:1: .*loop/],
  ["Include /dev/zero", /cannot read the ssh configuration .dev.zero/],
  [`Include ${folder}/bad`, /bad:1: .*loop/],
])("refuses %j", (text, message) => {
  expect(() => loadSshConfig(write("bad", text)).describe("n1")).toThrow(message);
});

test.each([
  ["ProxyCommand nc %h '%p", /^ProxyCommand at/],
  ["ControlMaster auto", /^ControlMaster/],
  ["GSSAPIAuthentication yes", /^GSSAPI/],
  ["Match user x\nPort 3", /^Match at/],
  ["RevokedHostKeys /x", /^RevokedHostKeys/],
  ["KexAlgorithms sntrup761x25519-sha512@openssh.com", /algorithms/],
  ["Host n1\nProxyJump j\nHost j\nPKCS11Provider /x", /^PKCS11.*jump host j/],
  [`IdentityFile ${write("k-cert.pub", "").replace("-cert.pub", "")}`, /certificate/],
  [`IdentityFile ${write("sk.pub", `x ${Buffer.from("\0\0\0\x04sk-a").toString("base64")}`)}`, /security key/],
  [`UserKnownHostsFile ${write("ca", "@cert-authority n* ssh-ed25519 AAAA")}`, /cert-authority/],
  [`UserKnownHostsFile ${write("other-ca", "@cert-authority m* ssh-ed25519 AAAA")}`, /^undefined$/],
  ["ControlMaster no\nProxyCommand none\nHost other\nCertificateFile /x", /^undefined$/],
])("judges whether %j needs OpenSSH", (text, reason) => {
  expect(String(loadSshConfig(write("gap", `${text}\nMatch all\n${ISOLATED}`)).needsOpenssh("n1"))).toMatch(reason);
});

test("a distribution's stock file needs OpenSSH only with a Kerberos cache", () => {
  const stock =
    "SendEnv LANG\nHashKnownHosts yes\nMatch final all\nGSSAPIAuthentication yes\nForwardX11Trusted yes\nRequiredRSASize 2048";
  const reason = () => new SshConfig(readBlocks(write("stock", ISOLATED + stock), false)).needsOpenssh("n1");
  vi.stubEnv("KRB5CCNAME", `FILE:${folder}/cache`);
  expect(reason()).toBeUndefined();
  write("cache", "");
  expect(reason()).toMatch(/^GSSAPIAuthentication/);
});

test("a topology gives every chain, and spreads nodes over equal gateways", () => {
  const { routesTo } = readTopology(
    write("t", "\ufeff[Routes]\r\n# c\r\nadm[1-2]: a[1-2]\r\na[1-2] = b\r\nb: n[1-4],\r\n  m1\r\na[1-2]:x[1-2]"),
  );
  expect(routesTo("m1").sort()).toEqual([
    ["a1", "b"],
    ["a2", "b"],
  ]);
  expect([routesTo("a1"), routesTo("adm1"), routesTo("other")]).toEqual([[], [], []]);
  expect(routesTo("x1")).toEqual(routesTo("x2").reverse());
});

test.each([
  ["a: b", /t:1: expected \[routes\]/],
  ["[routes]\na b", /t:2: expected "gateways: nodes"/],
  ["[routes]\n\na: n[1-", /t:3: /],
  ["[routes]\nr: a\na: b\nb: c\nc: b", /t:\d: .*loop/],
  ["[routes]\nr1: a\nr2: b", /start at r\[1-2\]/],
  ["[routes]", /no route/],
])("refuses the topology %j", (text, message) => {
  expect(() => readTopology(write("t", text))).toThrow(message);
});
