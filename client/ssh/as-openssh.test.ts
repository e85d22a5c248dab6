// ctl reads a configuration as the ssh on the PATH does, or leaves the node to that ssh.
import { execFile, spawnSync } from "node:child_process";
import { mkdirSync, mkdtempSync, rmSync, symlinkSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { promisify } from "node:util";
import { afterAll, beforeAll, describe, expect, test, vi } from "vitest";
import { loadSshConfig } from "./index.ts";

const folder = mkdtempSync(join(tmpdir(), "ctl-ssh-config-"));
beforeAll(() => void vi.stubEnv("D", folder));
afterAll(() => {
  vi.unstubAllEnvs();
  rmSync(folder, { recursive: true });
});

let files = 0;
function write(text: string, name = `config${files++}`): string {
  mkdirSync(join(folder, name, ".."), { recursive: true });
  writeFileSync(join(folder, name), `${text}\n`, { mode: 0o600 });
  return join(folder, name);
}
write("HostName included.test\nHost n2\nUser inner", "x");
write("Port 11", "n1");
write("Port 12\nMatch final host nothing", "final");
write("Port 13", "d/a/p");
write("Port 14", "d/a-b/p");
symlinkSync(join(folder, "d/a"), join(folder, "link"));
write("Port 15", "d/x");

/** `$$` stands for a dollar sign and a brace. */
const lines = (text: string): string => text.replaceAll("$$", "${").replaceAll("FOLDER", folder);

describe("what depends on ssh's version goes to the system's ssh", () => {
  test.each([
    "Include $$D}/x",
    "Include FOLDER/%h",
    "Include ~nobody/x",
    "Include FOLDER/[[:alpha:]]",
    "User %u-adm",
    "User $$D}",
    "User a b",
    "HostName $$D}",
    "HostName 127.1",
    "Port ssh",
    "ConnectTimeout 1.5",
    "IdentityFile FOLDER/%j",
    "IdentityFile ~nobody/key",
    "GlobalKnownHostsFile FOLDER/%h",
    "Host n1\nProxyJump gw\nIdentityFile FOLDER/%C",
    'Host n1\nProxyJump "gw"',
    "Host n1\nProxyJump ssh://a%40b@gw",
    "PubkeyAuthentication host-bound",
    "Tag t\nMatch tagged t\nUser tagged",
    "Match version OpenSSH_10*\nPort 2",
    "Match sessiontype exec\nPort 2",
    "Match localnetwork 127.0.0.0/8\nPort 2",
    "Match command *\nPort 2",
    "HostName real\nMatch final host nothing\nHost real\nUser late",
    "RefuseConnection no",
    "IgnoreUnknown RefuseConnection\nRefuseConnection retired",
    "IgnoreUnknown *\nCanonicalizeHostname yes",
    "FutureOption none",
    'Host other\n"Host" n1\nPort 2',
    "=Port 2",
  ])("%j", (text) => {
    expect(loadSshConfig(write(lines(text))).gapOf("n1")).toMatchObject({ unsafe: true });
  });

  test.each([
    "Host other\nInclude $$D}/x\nUser %u-adm\nRefuseConnection retired",
    "Port 1\nMatch tagged t\nPort 2\nSendEnv A",
    "Tag t\nWarnWeakCrypto no\nVersionAddendum %h",
    "User CORP\\ann",
  ])("but %j does not", (text) => {
    const isolated = "Host *\nIdentityFile none\nUserKnownHostsFile none\nGlobalKnownHostsFile none";
    expect(loadSshConfig(write(`${lines(text)}\n${isolated}`)).gapOf("n1")).toBeUndefined();
  });

  test("a Match line's command is run, by the system's ssh", () => {
    expect(loadSshConfig(write("Match exec true")).gapOf("n1")).toMatchObject({
      reason: expect.stringMatching(/^Match/),
      unsafe: false,
    });
  });
});

const USUAL = {
  Host: ["n1", "n?", "* !n2", "N1", "*.test", "real", '"n1" n2', "n1,n2", "*", "!n1", "n1 # n2"],
  Match: ["all", "final all", "ALL"],
  Include: ["FOLDER/x", "FOLDER/d/*/p", "FOLDER/link/../x", "FOLDER/[m-o]? FOLDER/none", '"FOLDER/n1"', "FOLDER/final"],
  HostName: ["%h.Test", "real", "10.0.0.1", "::1", "REAL"],
  User: ["ann", '"a b"', "CORP\\ann", "CORP\\\\bob", "'eve'", "a#b", "1234", "a@b", "a=b"],
  Port: ["2", "022", '"3"'],
  ProxyJump: ["none", "gw", "u@gw:2,hop", "ssh://gw:3", "gw # comment", "[::1]:4"],
  ProxyCommand: ["none"],
  HostKeyAlias: ["Alias"],
  ConnectTimeout: ["5", "1m5s", "none", "2M"],
  StrictHostKeyChecking: ["yes", "Accept-New", "off"],
  BatchMode: ["yes", "False"],
  UserKnownHostsFile: ["FOLDER/k%h.%p.%r.%n.%k", "$$D}/k FOLDER/%%", "FOLDER/%C", "FOLDER/%u%i%L"],
};
const UNUSUAL = {
  Match: ["host n1", "final", "!final", "final host real", "originalhost n2", "user ann", "canonical all"],
  Include: ["$$D}/x", "FOLDER/%n"],
  HostName: ["0x7f.1", "::0001"],
  User: ["%u-adm", "a%%b"],
  ProxyJump: ["'gw'", "gw hop"],
  Tag: ["t"],
};

function generate(seed: number): string {
  let state = seed;
  function below(limit: number): number {
    state = (Math.imul(state, 1_103_515_245) + 12_345) >>> 0;
    return Math.floor((state / 2 ** 32) * limit);
  }
  const pick = <Item>(items: Item[]): Item => items[below(items.length)];
  const body = Array.from({ length: 4 + below(10) }, () => {
    const [key, values] = below(4) ? pick(Object.entries(below(12) ? USUAL : UNUSUAL)) : ["Host", USUAL.Host];
    const keyword = pick([key, key.toLowerCase(), `\t${key}`]);
    return keyword + pick([" ", "=", " = ", "\t"]) + pick(values) + pick(["", "", " ", "\r"]);
  });
  return lines(["IgnoreUnknown Tag", "Host gw hop ::1", "ProxyJump none", "Host *", ...body].join("\n"));
}

async function askSsh(file: string, node: string): Promise<Record<string, string>> {
  const { stdout } = await promisify(execFile)("ssh", ["-G", "-T", "-F", file, node]);
  return Object.fromEntries(stdout.split("\n").map((line) => line.split(/ (.*)/)));
}

// ssh takes the home from the account's entry, and ctl from HOME.
const HOME = /\S+(?=\/\.ssh\/)/g;
const SEEDS = 80;

test.skipIf(spawnSync("ssh", ["-V"]).error)(
  "generated configurations mean to ctl what they mean to ssh -G",
  async () => {
    let compared = 0;
    for (let seed = 1; seed <= SEEDS; seed++) {
      const text = generate(seed * 7919);
      const file = write(text);
      const config = loadSshConfig(file);
      const node = ["n1", "n2", "N1"][seed % 3];
      if (config.gapOf(node)?.unsafe) continue;
      const said = await askSsh(file, node);
      const target = config.path(node).at(-1);
      const hops = (list: string): string => list.replace(/ssh:\/\/|[[\]]/g, "");
      const read = {
        hostname: target.host,
        user: target.user,
        port: String(target.port),
        proxyjump: target.jumps
          .map(({ user, name, port }) => `${user ? `${user}@` : ""}${name}${port ? `:${port}` : ""}`)
          .join(),
        hostkeyalias: target.bareKeyName,
        connecttimeout: String(target.connectTimeoutMs / 1000 || "none"),
        stricthostkeychecking: { yes: "true", no: "false", new: "accept-new", ask: "ask" }[target.strictness],
        batchmode: target.batch ? "yes" : "no",
        userknownhostsfile: target.userKnownHosts.join(" ").replace(HOME, "~"),
      };
      said.userknownhostsfile = said.userknownhostsfile.replace(HOME, "~");
      const theirs = {
        ...said,
        proxyjump: hops(said.proxyjump ?? ""),
        hostkeyalias: said.hostkeyalias ?? said.hostname,
      };
      expect(theirs, `${node} in\n${text}\n`).toMatchObject(read);
      compared++;
    }
    expect(compared).toBeGreaterThan(SEEDS / 2);
  },
);
