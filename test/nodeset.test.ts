import { spawnSync } from "node:child_process";
import { existsSync, mkdirSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { jsonLines, runCtl } from "./support/ctl.ts";
import { tempFolder } from "./support/folder.ts";

const ORACLE = "/usr/bin/nodeset";
const folder = tempFolder();
const conf = join(folder, "groups.conf");
mkdirSync(join(folder, "yaml"));
mkdirSync(join(folder, "parts"));
writeFileSync(
  conf,
  `[Main]
default: roles
confdir: $CFGDIR/parts
autodir: $CFGDIR/yaml

[nolist]
map: echo n[1-2]
reverse: case $NODE in n1|n2) echo pair;; esac
`,
);
writeFileSync(
  join(folder, "parts/shared.conf"),
  `[east,west]\nmap: echo $SOURCE-\${GROUP}[1-2]\nlist: echo db\n  echo web\n`,
);
writeFileSync(
  join(folder, "yaml/site.yaml"),
  `roles:
  io: '@oss,@mds'
  oss: 'n[1-4]'
  mds: [n5, n6]
  gpu: 'n[7-9]'
racks:
  r1: 'n[1-3]'
  r2: 'n[4-6]'
  all: '@r[1-2]'
`,
);

const LINES = [
  "-f n1 n2 n3 n7 -x n2 -i n[1-5] -X n9",
  "-f -x n2 n[1-3]",
  "-e -S \\n r[1-2]n[1-2]",
  "-e -O %s-ib -S , n[1-3]",
  "-f -O %s-ib n[1-3]",
  "-c -O %04d @io",
  "-f --split 3 n[1-10]",
  "-c --contig n[1-3,5,7-8]",
  "-f -I 0,2-3,50 n[11-20]",
  "-f --autostep auto n[1,3,5]",
  "-f --autostep=50% n[1,3,5,7,20,21]",
  "-f --axis=-1 r[1-2]n[1-2]",
  "-f --axis 1 r[1-2]n[1-2]",
  "-f --pick 9 n[1-3]",
  "-fR 1-5 9 007 -x 2",
  "-eR -I 1-2 08-12",
  "-f - -x n2",
  "-c",
  "-fa",
  "-fa -s racks",
  "-f @@racks @east:db n*",
  "-r n[1-8]",
  "-r -s racks n[1-3,9]",
  "-rG -s racks n[1-6]",
  "-r -s nolist n[1-3]",
  "-l",
  "-lll -s racks",
  "-lll n[4-5]",
  "-LL",
  "-L n8",
  "--groupsources",
  "--list-sources -q -s west",
  "-l -s nolist",
  "-f @nowhere:x",
  "-f n[3-1]",
  "-f n1 -x",
  "-f -O none n1",
  "-f -e n1",
  "n1",
  "-e --axis 1 n1",
];

test.skipIf(!existsSync(ORACLE)).each(LINES)("as ClusterShell's nodeset, where installed: %s", async (line) => {
  const args = ["--groupsconf", conf, ...line.split(" ")];
  const input = "n1 n2 # two\n\nn[3-4]\n";
  const ours = runCtl(["compat", "nodeset", ...args], { input });
  const { status, stdout } = spawnSync("/usr/bin/python3", [ORACLE, ...args], { input, encoding: "utf8" });
  expect(await ours).toMatchObject({ code: status, stdout });
});

test("a last line without its end keeps its last character", async () => {
  expect((await runCtl(["nodeset", "-f"], { input: "n10\nn11" })).stdout).toBe("n[10-11]\n");
});

test("a nested group belongs to its own source when a node's groups are listed", async () => {
  const { stdout } = await runCtl(["nodeset", "--groupsconf", conf, "-l", "-s", "racks", "n1"]);
  expect(stdout).toBe("@racks:all\n@racks:r1\n");
});

test("--pick keeps that many of the nodes", async () => {
  const [row] = jsonLines((await runCtl(["nodeset", "-e", "--json", "--pick", "2", "n[1-9]"])).stdout);
  expect(row).toEqual({ count: 2, nodes: [expect.stringMatching(/^n\d$/), expect.stringMatching(/^n\d$/)] });
});

test("an option after the first node set is not taken for a node", async () => {
  expect(await runCtl(["nodeset", "-f", "n1", "--split", "2"])).toMatchObject({ code: 2, stdout: "" });
});
