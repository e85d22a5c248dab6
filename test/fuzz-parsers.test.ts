// Each parser returns, or throws its own error class. One that takes exponential time runs into the test's timeout.
import { rmSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import fc from "fast-check";
import { afterAll, expect, it } from "vitest";
import { parseResources } from "../agent/jobs/resources.ts";
import { parseHelper } from "../client/helpers/parse.ts";
import { loadSshConfig } from "../client/ssh/config.ts";
import { matcherOf } from "../client/ssh/patterns.ts";
import { readTopology } from "../client/ssh/topology.ts";
import { parseProfile } from "../controller/schedule/profile.ts";
import { parseWindow } from "../controller/schedule/window.ts";
import { isSample, NodeSet, NodeSetError, withBoundedEffort } from "../nodeset/index.ts";
import { FORMATS, readSources } from "../nodeset/inventory/formats.ts";
import { UsageError } from "../proto/errors.ts";
import { Framer } from "../proto/framer.ts";
import { parseCount, parseDuration, parseSize, parseTime } from "../proto/quantities.ts";
import { tempFolder } from "./support/folder.ts";
import { mutated, ODD_WORDS, seeded } from "./support/fuzzing.ts";

const folder = tempFolder();
afterAll(() => rmSync(folder, { recursive: true }));

function saved(content: Uint8Array | string, name = "input"): string {
  writeFileSync(join(folder, name), content);
  return join(folder, name);
}

const SETS = ["n1", "N[01-12]", "r[1-3]n[1-9/2]", "@a", "@b", "n*", "n[9-1]", "n[1-99999999999]", "gw1", "gw[1-2]"];
const VALUES = [
  "0",
  "1.5",
  "90s",
  "4G",
  "9".repeat(30),
  "Mon-Fri 22:00-06:00",
  "yes",
  "none",
  "%h",
  "%",
  '"',
  "a@b:22",
];

/** Lines from the grammar, in which SET and VALUE stand for any such thing. */
function texts(lines: string[], separator = "\n"): fc.Arbitrary<Buffer> {
  const pick = (usual: string[]) => fc.constantFrom(...usual, ...usual, ...ODD_WORDS);
  const line = fc
    .tuple(fc.constantFrom(...lines), pick(SETS), pick(SETS), pick(VALUES))
    .map(([text, first, second, value]) => text.replace("SET", first).replace("SET", second).replace("VALUE", value));
  return mutated(fc.array(line, { minLength: 1, maxLength: 5 }).map((parts) => Buffer.from(parts.join(separator))));
}

const DEFINITIONS = new Map(Object.entries({ a: "n[1-4]", b: "@a,@b" }));
const groups = { nodesOf: (name) => DEFINITIONS.get(name), list: () => ["a"], all: () => undefined };

function readNodeSet(bytes: Buffer): void {
  const nodes = withBoundedEffort(() => NodeSet.parse(`${bytes}`, { groups, ignoreCase: true }));
  if (nodes.size < 1000) expect([...nodes]).toHaveLength(nodes.size);
}

const INVENTORIES: Record<(typeof FORMATS)[number], string[]> = {
  "groups.conf": ["[Main]", "default: a", "[a,b]\nmap: true", "list = true", " VALUE", "cache_time: VALUE", "[VALUE]"],
  yaml: ["s:\n  a: 'SET'", "t: &x\n  b: [SET, SET]", "u: *x", "VALUE:", "  SET: VALUE", "v: {<<: *x}", "---"],
  flat: ["a: SET", "b: SET SET", "VALUE: SET", "# VALUE"],
  clusterit: ["GROUP:a", "GROUP:VALUE", "LUMP:b", "SET", "a"],
  kanif: ["cluster a {\nSET\nSET\n}", "cluster VALUE {", "}", "exclude VALUE", "dead SET", "SET:SET"],
  c3: ["cluster a {\nhead:SET\nn[1-9]\nexclude [VALUE]\n}", "cluster b {\n:SET\n}", "exclude 2"],
  cook: [
    "%ArchNames = ('a' => ['n1', 'SET']);",
    "%ArchNames = (VALUE => \\@a);",
    "@a = qw(SET SET);",
    "@b = (@a, 'SET');",
    "VALUE",
    "1;",
  ],
  hosts: ["SET", "SET SET # VALUE"],
};

const sshKey = { type: "ssh-ed25519", base64: "AAAA" };
function readKnownHosts(bytes: Buffer): void {
  const config = loadSshConfig(saved(`UserKnownHostsFile ${saved(bytes)}\nGlobalKnownHostsFile none\n`, "config"));
  const [target] = config.path("n1");
  config.knownHosts.standing(target, sshKey);
  config.knownHosts.authorityFor(target);
}

const sshSettings = ["HostName", "Port", "User", "IdentityFile", "ConnectTimeout", "Ciphers", "StrictHostKeyChecking"];
const queueKeys = ["exec", "maxexec", "minfree", "timesched", "timezone", "nice", "rlimitcpu", "mail", "VALUE"];
const quantities = texts(["VALUE", "1h", "2025-02-30", "2025-03-01 14:30", "+02:00", "iB"], "");

const PARSERS: [string, fc.Arbitrary<Buffer>, (bytes: Buffer) => unknown, unknown][] = [
  ["node sets", texts(["SET", "SET,SET", "SET!SET", "SET&SET", "SET^SET", "[VALUE]"], " "), readNodeSet, NodeSetError],
  ...FORMATS.map((format) => [
    `${format} inventories`,
    texts(INVENTORIES[format]),
    // Sources are only read: asking one about a group would run its commands.
    (bytes) => readSources(saved(bytes), format),
    NodeSetError,
  ]),
  [
    "inventories of no stated format",
    texts(Object.values(INVENTORIES).flat()),
    (bytes) => readSources(saved(bytes)),
    NodeSetError,
  ],
  [
    "profiles",
    texts(queueKeys.flatMap((key) => [`${key} VALUE`, `host SET ${key}=VALUE`])),
    (bytes) => parseProfile(`${bytes}`, "f"),
    UsageError,
  ],
  [
    "windows",
    texts(["VALUE", "Sat-Sun", "wk 9-17", "any 24:00-0"], ","),
    (bytes) => parseWindow(`${bytes}`),
    UsageError,
  ],
  [
    "ssh_config",
    texts([
      "Host SET !SET",
      "Host *",
      "Match VALUE",
      "ProxyJump SET,VALUE",
      `Include ${folder}/none/SET[z-a]`,
      ...sshSettings.map((key) => `${key} VALUE`),
    ]),
    (bytes) => loadSshConfig(saved(bytes)).describe("n1"),
    UsageError,
  ],
  [
    "known_hosts",
    texts([
      "SET,!SET ssh-ed25519 AAAA",
      "@revoked SET ssh-rsa VALUE",
      "@cert-authority SET a b",
      "|1|VALUE|SET a AAAA",
    ]),
    readKnownHosts,
    UsageError,
  ],
  [
    "topologies",
    texts(["SET: SET", "gw1: gw2", " SET", "[VALUE]"]).map((bytes) =>
      Buffer.concat([Buffer.from("[routes]\n"), bytes]),
    ),
    (bytes) => readTopology(saved(bytes), { groups }).routesTo("n1"),
    UsageError,
  ],
  [
    "helper files",
    texts(["AUTHOR\nVALUE\nDONE", "RUN Shell ON SET\nVALUE\nDONE", "RUN VALUE", "DESCRIPTION", "done"]),
    (bytes) => parseHelper(bytes, "f"),
    UsageError,
  ],
  ["resources", texts(["gpu=VALUE", "VALUE=1"], ","), (bytes) => parseResources([`${bytes}`]), UsageError],
  ...[parseCount, parseDuration, parseSize, parseTime].map((parse) => [
    `quantities for ${parse.name}`,
    quantities,
    (bytes) => expect(parse(`${bytes}`)).toSatisfy(Number.isFinite),
    UsageError,
  ]),
];

it.each(PARSERS)("reads or refuses %s", async (_, inputs, parse, ownError) => {
  let accepted = 0;
  const property = fc.asyncProperty(inputs, async (bytes) => {
    try {
      await parse(bytes);
      accepted++;
    } catch (error) {
      if (!(error instanceof ownError)) throw new Error(`${error.stack}\nfor ${JSON.stringify(`${bytes}`)}`);
    }
  });
  await fc.assert(property, { ...seeded(400), endOnFailure: true });
  expect(accepted).toBeGreaterThan(0);
});

it("does not backtrack without end", () => {
  expect(matcherOf([`${"*a".repeat(30)}*b`])("a".repeat(200))).toBe(false);
  expect(isSample(`${"example1 ".repeat(100)}x`)).toBe(false);
  expect(() => parseWindow(`a${" ".repeat(1_000_000)}b`)).toThrow(UsageError);
  expect(() => parseProfile(`host a${" ".repeat(1_000_000)}b`, "f")).toThrow(UsageError);
});

it("frames any bytes, in any pieces, without changing them", () => {
  const stream = texts(["PING", "MSG a 1 2\r\nhi", "HMSG a 1 VALUE", "MSG a 1 VALUE", "MSG a 1 -12"], "\r\n");
  const property = fc.property(stream, fc.integer({ min: 1, max: 30 }), (bytes, size) => {
    const framed: Buffer[] = [];
    const framer = new Framer((messages) => framed.push(messages));
    for (let at = 0; at < bytes.length; at += size) framer.push(bytes.subarray(at, at + size));
    const whole = Buffer.concat(framed);
    expect(whole).toEqual(bytes.subarray(0, whole.length));
  });
  fc.assert(property, seeded(1000));
});
