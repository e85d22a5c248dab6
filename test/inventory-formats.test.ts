import { existsSync, mkdirSync, readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { NodeSet, resolverOf } from "../nodeset/index.ts";
import { readSources } from "../nodeset/inventory/formats.ts";
import { tempFolder } from "./support/folder.ts";
import { isAlive } from "./support/processes.ts";
import { until } from "./support/until.ts";

async function open(content: string | Uint8Array, folder = tempFolder()) {
  writeFileSync(join(folder, "site"), content);
  const { format, sources, defaultName } = await readSources(join(folder, "site"));
  const groups = resolverOf(sources, defaultName ?? "");
  return { format, folder, nodes: (text: string) => NodeSet.parse(text, { groups }).toString() };
}

const SAMPLES = {
  flat: ["web: w[1-2] w5\ndb: d1 # main\ndb: d2\nboth: @web,@db\n", { "@both": "d[1-2],w[1-2,5]" }],
  yaml: [
    "a: &base\n  010: n1\n  no: [n2, '@010']\n  none:\nb:\n  <<: *base\n  all: n9\n",
    { "@no": "n[1-2]", "@none": "", "@b:010": "n1", "@b:*": "n9" },
  ],
  clusterit: [
    "solo\nLUMP:both\nred\nblue\nGROUP:red\nr1\nr2\n# r3\nGROUP:blue\nb1\n",
    { "@both": "b1,r[1-2]", "@*": "b1,r[1-2],solo" },
  ],
  kanif: [
    "cluster lab {\nouter:inner\nn[08-13]\nexclude 09\nexclude[11-12]\ndead d1\nexclude\ndead\n}\ncluster two\n{\nf\nm1\n}\n",
    {
      "@lab": "dead,exclude,n[08,10,13]",
      "@site:lab:[1-2,5-6]": "n[10,13]",
      "@site:lab:front": "outer",
      "@site:two:0": "m1",
    },
  ],
  cook: [
    `@arm = ("a1", 'a2', );\nmy @x86 = qw(x1\n x2); # two\n%ArchNames = (\n"arm-6.1", => @arm,\nx86 => \\@x86,\nany => [@arm, "z"]);\n1;\n`,
    { "@arm-6.1": "a[1-2]", "@x86": "x[1-2]", "@any": "a[1-2],z" },
  ],
  "groups.conf": [
    '[Main]\ndefault = "b" # or a\n[a,b]\nmap: echo $SOURCE-$GROUP\nlist: echo x\n',
    { "@*,@a:y": "a-y,b-x" },
  ],
  hosts: ["::1\nn[1-2]\n", { "@site": "::1,n[1-2]" }],
} as const;

const SAVINGS = [
  (text: string) => text,
  (text: string) => `\ufeff${text.replaceAll("\n", " \t\r\n\r\n")}`,
  (text: string) => Buffer.from(`\ufeff${text}`, "utf16le"),
  (text: string) => Buffer.from(text.trimEnd(), "utf16le").swap16(),
];

test.each(Object.entries(SAMPLES))("%s is recognised and read, however it is saved", async (name, [text, expected]) => {
  for (const save of SAVINGS) {
    const { format, nodes } = await open(save(text));
    expect(format).toBe(name);
    expect(Object.fromEntries(Object.keys(expected).map((key) => [key, nodes(key)]))).toEqual(expected);
  }
});

test.each([
  ["a: n1\nb: n[3-1]\n", /site:2: bad node set/],
  ["a: n1\nn2\n", /site:2: expected "group: nodes"/],
  ["s:\n  a: n1\n  b: @a\n", /site:3: bad YAML/],
  ["s:\n  a: n1\n  a: n2\n", /site:3: a is defined twice/],
  ["GROUP:a\nn1\nLUMP:b\nc\n", /site:4: this LUMP names c/],
  ["GROUP:a\nn1\nGROUP b\n", /site:3: expected one node/],
  ["cluster a {\nf\nn[1-4]\nexclude 7\n}\n", /site:4: exclude 7 is outside/],
  ["cluster a {\nf\nn1\n", /site:1: .* no closing/],
  ["@a = ('n1');\n@b = (`hostname`);\n", /site:2: .* Perl is never run/],
  ["@a = ('n1');\n%ArchNames = (x => @b);\n", /site:2: the list @b is not defined/],
  ["[a]\nlist: echo\n", /site:1: .* needs a map/],
  ["[Main]\ndefault: b\n", /site:2: the default source b/],
])("an error names the file and line: %j", async (text, message) => {
  await expect(open(text)).rejects.toThrow(message);
});

test("cook's exclude file takes hosts out of every list", async () => {
  const folder = tempFolder();
  writeFileSync(join(folder, "exclude.hosts"), "A2\r\n");
  expect((await open(SAMPLES.cook[0], folder)).nodes("@any")).toBe("a1,z");
});

test("a group's name cannot add to an upcall's shell line", async () => {
  const { nodes, folder } = await open("[s]\nmap: echo $GROUP '$GROUP' > called\n");
  for (const name of ["a;id", "$(id)", "`id`", "a'b", 'a"b', "a|id", "a>b", "-n", "a/e", "a\\"]) {
    expect(() => nodes(`@${name}`)).toThrow(/not given to the upcalls/);
  }
  expect(existsSync(join(folder, "called"))).toBe(false);
});

test("$CFGDIR is one word, in quotes or not", async () => {
  const folder = join(tempFolder(), "it's $a b");
  mkdirSync(folder);
  writeFileSync(join(folder, "g"), "n1\n");
  const { nodes } = await open(`[s]\nmap: cat $CFGDIR/$GROUP "$CFGDIR/g" '$CFGDIR/g'\n`, folder);
  expect(nodes("@g")).toBe("n1");
});

test.each([
  ["", 1],
  ["cache_time: 0", 2],
])("answers are kept for the cache time: %j", async (setting, calls) => {
  const { nodes, folder } = await open(`[s]\nmap: echo n1 | tee -a calls\n${setting}\n`);
  expect([nodes("@a"), nodes("@a")]).toEqual(["n1", "n1"]);
  expect(readFileSync(join(folder, "calls"), "utf8")).toBe("n1\n".repeat(calls));
});

test("an upcall that fails or hangs is an error, and leaves no process", async () => {
  const { nodes, folder } = await open(
    "[bad]\nmap: echo n1; exit 3\n[slow]\nmap: sleep 60 & echo $! > pid; wait\ntimeout: 2\n",
  );
  expect(() => nodes("@bad:a")).toThrow(/site:2: the upcall ended with status 3/);
  expect(() => nodes("@slow:a")).toThrow(/site:4: the upcall took over 2 s/);
  await until(() => !isAlive(Number(readFileSync(join(folder, "pid"), "utf8"))));
});
