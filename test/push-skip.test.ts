import { execFileSync, spawnSync } from "node:child_process";
import { mkdirSync, readdirSync, symlinkSync, writeFileSync } from "node:fs";
import { dirname, join } from "node:path";
import { beforeAll, describe, expect, test } from "vitest";
import { parcelsOf } from "../client/copy/layout.ts";
import { Skips } from "../client/copy/skip.ts";
import { runCtl } from "./support/ctl.ts";
import { tempFolder } from "./support/folder.ts";

const FILES = ".git/HEAD a.o a.c B.c build/x src/build src/a.o src/lib/b.o src/lib/build/y app/z [x] a*c é - ]";
const PATTERNS =
  String.raw`.git *.o build build/ /build /app/build /app/app app/ src/*.o src/**.o src/**/b.o lib/build **/build
  **/app/a.c src/*** lib/*** /app/*/build */*/*.o ?.c ?? [aB].c [!a].c [^a].? [a-c].* [c-a].c [[:upper:]].c \[x] a\*c a*c []-] link/ link
  src/ src?lib /* /*/* ** .* é src/** a.o/ a.c/***`.split(/\s+/);

let folder = "";
beforeAll(() => {
  folder = tempFolder();
  for (const file of FILES.split(" ")) {
    mkdirSync(dirname(join(folder, "app", file)), { recursive: true });
    writeFileSync(join(folder, "app", file), file);
  }
  symlinkSync("src", join(folder, "app/link"));
});

function ours(source: string, patterns: string[]): string[] {
  try {
    const [{ layout }] = parcelsOf([source], "to/", new Skips(patterns));
    return layout.entries.map(({ path }) => Buffer.from(path.slice(2), "latin1").toString());
  } catch (error) {
    expect(error.message).toBe("--skip leaves nothing to push");
    return [];
  }
}

describe.skipIf(spawnSync("rsync", ["--version"]).status !== 0)("beside rsync", () => {
  test.each(["app", "app/."])("the same files of %s are left out", (name) => {
    const source = `${folder}/${name}`;
    const lists = [...PATTERNS.map((one) => [one]), ["+ a.o", "*.o"], ["- *.c", "*.o"], ["*.c", "!", "*.o"]];
    for (const patterns of lists) {
      const flags = ["-rl8", "--list-only", ...patterns.map((pattern) => `--exclude=${pattern}`)];
      const lines = execFileSync("rsync", [...flags, source], { encoding: "utf8" }).split("\n");
      const theirs = lines.map((line) => line.split(/ +/)[4] ?? "");
      const named = (paths: string[]): string[] => paths.filter((path) => path !== "" && path !== ".").sort();
      expect(named(ours(source, patterns)), patterns.join(" ")).toEqual(named(theirs));
    }
  });
});

const push = (dest: string, ...flags: string[]) =>
  runCtl(["push", "n1", "app", "--via", "local", "--dest", dest, ...flags], { cwd: folder });

test("a push leaves out what --skip names, and says which pattern matched nothing", async () => {
  const dest = join(tempFolder(), "copy");
  const { code, stderr } = await push(dest, "--skip", "app");
  expect([code, stderr]).toEqual([2, "ctl: --skip leaves nothing to push\n"]);
  const second = await push(dest, "--skip", "build/", "--skip", "*.o", "--skip", "/build");
  expect([second.code, second.stderr]).toEqual([0, expect.stringMatching(/^ctl: --skip \/build matches nothing.*\n$/)]);
  expect(readdirSync(join(dest, "src"), { recursive: true }).sort()).toEqual(["build", "lib"]);
});

test("--exclude with a file's name points to --skip", async () => {
  const dest = join(tempFolder(), "copy");
  expect(await push(dest, "--exclude", ".git")).toMatchObject({
    code: 2,
    stderr: expect.stringMatching(/\.git.*--skip/),
  });
  expect(await push(dest, "--exclude", "build")).toMatchObject({
    code: 0,
    stderr: expect.stringMatching(/build.*--skip/),
  });
});
