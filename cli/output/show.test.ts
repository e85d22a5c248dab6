import { spawnSync } from "node:child_process";
import { randomBytes } from "node:crypto";
import { existsSync, mkdtempSync, readdirSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { buildSync } from "esbuild";
import fc from "fast-check";
import { afterAll, beforeAll, expect, test } from "vitest";
import type { Step } from "../../test/support/scripted-run.ts";

const folder = mkdtempSync(join(tmpdir(), "ctl-show-"));
const outfile = join(folder, "show.cjs");
beforeAll(
  () => void buildSync({ entryPoints: ["test/support/scripted-run.ts"], bundle: true, platform: "node", outfile }),
);
afterAll(() => rmSync(folder, { recursive: true }));

const out = (rank, data, more = {}): Step => ({ rank, base64: Buffer.from(data).toString("base64"), ...more });
const err = (rank, data) => out(rank, data, { stream: "stderr" });
const end = (rank, exitCode = 0): Step => ({ rank, exitCode });

function show(mode, steps: Step[], redirection = "", env = {}) {
  writeFileSync(join(folder, "steps"), JSON.stringify(steps));
  const line = `"$0" show.cjs ${mode} steps ${redirection}`;
  return spawnSync("bash", ["-o", "pipefail", "-c", line, process.execPath], {
    cwd: folder,
    env: { ...process.env, TMPDIR: folder, ...env },
    encoding: "latin1",
    maxBuffer: 2 ** 28,
  });
}

test("lines are labelled, keep their bytes and their stream, and need no last newline", () => {
  const steps = [out(0, "a"), out(1, [0x63, 0xe9, 13, 10, 10]), err(0, "oops"), out(0, "b\nyes"), end(0), end(1)];
  expect(show("lines", steps)).toMatchObject({ stdout: "n2: c\xe9\r\nn2: \nn1: ab\nn1: yes\n", stderr: "n1: oops\n" });
});

test.each(["", "1"])("lines stay whole and in order on a shared, slow pipe (non-blocking: %j)", (NON_BLOCKING) => {
  const piece = fc.record({ rank: fc.nat(9), stream: fc.constantFrom("stdout", "stderr"), size: fc.nat(3000) });
  const texts = new Map<string, string>();
  const steps = fc.sample(piece, { seed: 1, numRuns: 2000 }).map(({ rank, stream, size }, index) => {
    const letter = stream === "stdout" ? "o" : "e";
    const text = `${letter}${index}${size % 2 ? `\n${letter}` : ""}`.repeat(size % 50) + letter.repeat(size + 1);
    texts.set(`n${rank + 1}: ${letter}`, (texts.get(`n${rank + 1}: ${letter}`) ?? "") + text);
    return out(rank, text, { stream });
  });
  const ends = Array.from({ length: 10 }, (_, rank) => end(rank));
  const lines = show("lines", [...steps, ...ends], "2>&1 | dd bs=512 status=none", { NON_BLOCKING }).stdout.split("\n");
  for (const [start, text] of texts) {
    const own = lines.filter((line) => line.startsWith(start)).map((line) => line.slice(start.length - 1));
    expect(own.join("\n") === text, start).toBe(true);
  }
});

test("an endless line comes out unbroken, unless another line needs the place", () => {
  const long = out(0, "x".repeat(2 ** 16), { repeat: 300 });
  const squeeze = (text) => text.replace(/x+/g, (run) => `x*${run.length / 2 ** 16}`);
  expect(squeeze(show("lines", [long, err(1, "a\n"), long, end(0)]).stdout)).toBe("n1: x*600\n");
  expect(squeeze(show("lines", [long, out(1, "a\n"), long, end(0)]).stdout)).toBe("n1: x*300\nn2: a\nn1: x*300\n");
});

test("a reader that goes away ends the run quietly, even if nothing more comes", () => {
  const flood = out(0, "y\n".repeat(1000), { repeat: 1e12 });
  expect(show("lines", [flood], "| head -1")).toMatchObject({ stdout: "n1: y\n", stderr: "", status: 3 });
  const burst = out(0, "y\n".repeat(40_000));
  expect(show("lines", [burst, "silence"], "| head -1")).toMatchObject({ stderr: "", status: 4 });
});

test.skipIf(!existsSync("/dev/full"))("a full disk is an error", () => {
  const { status, stderr } = show("lines", [out(0, "a\n"), end(0)], "> /dev/full");
  expect([status, stderr]).toEqual([1, expect.stringMatching(/cannot write to standard output: ENOSPC/)]);
});

test.skipIf(spawnSync("clush", ["--version"]).error)("gathered output equals clush's (needs clush)", () => {
  const texts = ["one\n", "two", "3\n", "3\n", "two\n", "", "two\n", "\n", "two\n", "a\nb\n", "a\nb\n", "z\n"];
  const codeOf = (rank) => (rank >= 2 && rank <= 4 ? 3 : 0);
  const cases = texts.map((text, rank) => `n${rank + 1}) printf '${text}'; exit ${codeOf(rank)};;`).join(" ");
  const clush = spawnSync("clush", ["-R", "exec", "-bn", "-w", "n[1-12]", `case %h in ${cases} esac`]);
  const steps = texts.map((text, rank) => [out(rank, text), end(rank, codeOf(rank))]).reverse();
  expect(show("gather", steps.flat()).stdout).toBe(clush.stdout.toString());
});

test("large output gathers however it was split, differs by one byte, and leaves no file", () => {
  const [text, rule] = ["0123456789abcde\n", "-".repeat(15)];
  const whole = (rank) => out(rank, text.repeat(4096), { repeat: 300 });
  const steps = [whole(0), out(1, text.repeat(300), { repeat: 4096 }), out(2, "!"), whole(2), end(0), end(1), end(2)];
  const body = text.repeat(4096 * 300);
  const expected = `${rule}\nn[1-2] (2)\n${rule}\n${body}${rule}\nn3\n${rule}\n!${body}`;
  expect(show("gather", steps).stdout === expected).toBe(true);
  expect(readdirSync(folder).sort()).toEqual(["show.cjs", "steps"]);
  expect(show("gather", steps, "", { TMPDIR: join(folder, "missing") }).stderr).toMatch(/set TMPDIR/);
});

test("JSON keeps text as text, and all else as base64", () => {
  const text = `\ufeff${'é€😀"\\\n\u009b'.repeat(20_000)}`;
  const noise = randomBytes(1_000_000);
  const steps = [out(0, text), err(0, [0xe2, 0x82]), out(1, noise, { repeat: 20 }), end(0, 2), end(1), end(2)];
  const lines = Buffer.from(show("json", steps).stdout, "latin1").toString().trimEnd().split("\n");
  const [first, second, third] = lines.map((line) => JSON.parse(line));
  const rest = { signal: null, transport: "bus", durationMs: 1, error: null };
  expect(first).toEqual({ node: "n1", status: "failed", exitCode: 2, stdout: text, stderrBase64: "4oI=", ...rest });
  expect(second.stdoutBase64 === Buffer.concat(Array(20).fill(noise)).toString("base64")).toBe(true);
  expect(third).toEqual({ node: "n3", status: "ok", exitCode: 0, stdout: "", stderr: "", ...rest });
});
