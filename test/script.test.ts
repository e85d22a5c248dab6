import { spawnSync } from "node:child_process";
import { createHash, randomBytes } from "node:crypto";
import { readdirSync, readFileSync, truncateSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { afterAll, beforeAll, describe, expect, test } from "vitest";
import { readScript, withScript } from "../client/layers/script.ts";
import { startSite, WAYS } from "./support/account.ts";
import { tempFolder } from "./support/folder.ts";

const sha = (data) => createHash("sha256").update(data).digest("hex");

function saved(content) {
  const file = join(tempFolder(), "my script");
  writeFileSync(file, content);
  return file;
}

test("a script reads the same however it was saved", async () => {
  const clean = "#!/bin/sh\necho 'é\u00a0'\n";
  const crlf = clean.replaceAll("\n", "\r\n");
  const utf16 = (text) => Buffer.from(text, "utf16le");
  for (const form of [crlf, `\ufeff${crlf}`, utf16(`\ufeff${crlf}`), utf16(`\ufeff${clean}`).swap16(), utf16(clean)]) {
    expect(String((await readScript(saved(form))).bytes)).toBe(clean);
  }
});

test("a payload stays exact", async () => {
  for (const form of ["#!/bin/sh\nexit\na\r\nb", "exit\r\n\0\x01\r\n"]) {
    expect(String((await readScript(saved(form))).bytes)).toBe(form);
  }
});

test("a missing, empty or huge script, or a folder, is refused", async () => {
  const huge = saved("");
  await expect(readScript(huge)).rejects.toThrow("it is empty");
  truncateSync(huge, 16 * 1024 * 1024 + 1);
  await expect(readScript(huge)).rejects.toThrow("larger than 16 MiB");
  await expect(readScript(`${huge}x`)).rejects.toThrow("no such file");
  await expect(readScript(tempFolder())).rejects.toThrow("it is a folder");
});

test("a script that is cut short or altered does not run", () => {
  const bytes = Buffer.from("echo one\necho two\n");
  let words = [];
  const recording = { start: (_, { spec }) => (words = spec.command) };
  withScript(recording, { name: "s", bytes }).start([], { spec: { command: ["s"] } });
  for (const input of ["echo one\n", "echo one\necho TWO\n"]) {
    const outcome = spawnSync(words[0], words.slice(1), { input, encoding: "utf8" });
    expect(outcome).toMatchObject({ status: 126, stdout: "", stderr: expect.stringContaining("did not arrive whole") });
  }
});

describe.each(WAYS)("--script over %s", (way) => {
  let nodes: Awaited<ReturnType<typeof startSite>>;
  beforeAll(async () => {
    nodes = await startSite(way);
  });
  afterAll(() => nodes?.stop());
  const run = async (content, args = [], input?) =>
    (await nodes.withFlags().json(["run", "n1", "--script", saved(content), ...args], { input })).rows[0];

  test("arguments, payload and input arrive exactly", async () => {
    const script = Buffer.concat([
      Buffer.from(`printf '[%s]' "$@"; sha256sum <$0; sha256sum; exit 3\n`),
      randomBytes(300_000),
    ]);
    const input = randomBytes(1_000_000);
    const stdout = `[a b][][$x'][-n]${sha(script)}  -\n${sha(input)}  -\n`;
    expect(await run(script, ["--", "a b", "", "$x'", "-n"], input)).toMatchObject({ exitCode: 3, stdout, stderr: "" });
  });

  test("it runs with its own interpreter, or as a program", async () => {
    expect((await run(`#!${process.execPath}\nconsole.log(process.argv[2])`, ["--", "js"])).stdout).toBe("js\n");
    expect(await run("#!/bin/sh -e\nfalse\necho on")).toMatchObject({ exitCode: 1, stdout: "" });
    expect((await run(readFileSync("/bin/sh"), ["--", "-c", "echo binary"])).stdout).toBe("binary\n");
  });

  test("it is private, and a kill leaves nothing behind", async () => {
    const folder = tempFolder();
    const row = await run("stat -Lc %a $0; kill -9 $$", ["-e", `TMPDIR=${folder}`]);
    expect([row, readdirSync(folder)]).toMatchObject([{ signal: "SIGKILL", stdout: "600\n" }, []]);
  });
});
