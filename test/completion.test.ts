import { spawnSync } from "node:child_process";
import { readdirSync, symlinkSync, writeFileSync } from "node:fs";
import { basename, join } from "node:path";
import { Command } from "commander";
import { expect, test } from "vitest";
import { TOOLS } from "../cli/compat/index.ts";
import { CTL, runCtl, startCluster, tempFolder } from "./support/cluster.ts";
import { openBash, tmuxIsMissing } from "./support/tmux.ts";

const folder = tempFolder();
const CTL_GROUPS_CONF = join(folder, "groups.conf");
writeFileSync(CTL_GROUPS_CONF, "[Main]\ndefault: site\nautodir: $CFGDIR\n");
writeFileSync(join(folder, "groups.yaml"), "site:\n  storage: oss[1-2]\n  'odd$(id)': oss1\nracks:\n  first: oss1\n");

async function offered(line: string, home?: string) {
  const { stdout, stderr } = await runCtl(["__complete", "--", line], { home, env: { CTL_GROUPS_CONF } });
  expect(stderr).toBe("");
  return stdout.match(/^[^\t\n]+/gm) ?? [];
}

test.each([
  ["ctl sess", ["session"]],
  ["ctl job ca", ["cancel"]],
  ["ctl run n1 --dry", ["--dry-run"]],
  ["ctl run --via=o", ["--via=openssh"]],
  ["ctl run -l root @", ["@storage"]],
  ["ctl run n1 -bx 'n[1-2],o", ["n[1-2],oss1", "n[1-2],oss2"]],
  ["ctl completion f", ["fish"]],
  ["ctl push @storage o", []],
  ["ctl run n1 -- ls --", []],
])("%s", async (line, words) => expect(await offered(line)).toEqual(words));

test("offers the controller's names, and still does when the cluster is down", async () => {
  const cluster = await startCluster("web1", { groups: { front: "web1" } });
  expect(await offered("ctl shell w", cluster.home)).toEqual(["web1"]);
  await cluster.ctl(["dev", "down"]);
  expect(await offered("ctl run @f", cluster.home)).toEqual(["@front"]);
  await cluster.stop();
});

test.skipIf(tmuxIsMissing)("in bash (needs tmux)", async () => {
  const bash = await openBash();
  await bash.type(`export CTL_GROUPS_CONF=${CTL_GROUPS_CONF}; source <(ctl completion bash); touch somefile`);
  await bash.press("ctl pus\t@st\t-x @racks:f\t--via=l\tsomef\t");
  await bash.sees(/\$ ctl push @storage -x @racks:first --via=local somefile$/);
});

test.skipIf(spawnSync("fish", ["-v"]).status !== 0)("in fish (needs fish)", () => {
  symlinkSync(CTL, join(folder, "ctl"));
  const env = { PATH: `${folder}:${process.env.PATH}`, HOME: folder, CTL_HOME: folder, CTL_GROUPS_CONF };
  const script =
    "ctl completion fish | source; for l in 'ctl rep' 'ctl run @s' 'ctl push n1 groups.y'; complete -C $l; end";
  const { stdout } = spawnSync("fish", ["--no-config", "-c", script], { env, cwd: folder, encoding: "utf8" });
  expect(stdout).toMatch(/^repl\ttype one.*\n@storage\ngroups.yaml.*\n$/);
});

test("every command's --help has examples", async () => {
  const program = new Command("ctl");
  for (const file of readdirSync(new URL("../cli/commands", import.meta.url))) {
    (await import(`../cli/commands/${basename(file, ".ts")}.ts`)).define?.(program);
  }
  const lacking: string[] = [];
  const check = async (command: Command, path: string[]) => {
    let help = "";
    command.configureOutput({ writeOut: (text) => (help += text) }).outputHelp();
    // Some commands read their own options, and so have a help of their own.
    if (!help.includes("--help") || path.length === 0) help = (await runCtl([...path, "--help"])).stdout;
    if (!/^Examples?:\n +\S/m.test(help)) lacking.push(path.join(" "));
    for (const inner of command.commands) {
      const standsIn = command.name() === "compat" && inner.name() in TOOLS;
      if (!standsIn && inner.name() !== "__complete") await check(inner, [...path, inner.name()]);
    }
  };
  await check(program, []);
  expect(lacking).toEqual([]);
});
