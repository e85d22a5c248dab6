import { mkdtempSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { afterAll, afterEach, expect, test, vi } from "vitest";
import { localTransport } from "../local/transport.ts";
import type { Outcome } from "../transport.ts";
import { SudoPassword, withSudo } from "./sudo.ts";

const folder = mkdtempSync(`${tmpdir()}/ctl-sudo-`);
afterAll(() => rmSync(folder, { recursive: true }));
afterEach(() => vi.unstubAllEnvs());

// It has sudo's options and exit status, and none of its words. `POLICY` refuses before or after the password.
const SUDO = `#!/bin/sh
[ "$POLICY" != early ] || { echo "sudo: nur am Terminal" >&2; exit 1; }
[ "$1" != -n ] || { echo "sudo: Kennwort fehlt" >&2; exit 1; }
printf '[%s] Kennwort: ' "$3" >&2; read -r typed; echo "$typed" >>${folder}/tries
[ "$typed" = right ] || { printf 'Nein.\\n[%s] Kennwort: \\nsudo: Ende\\n' "$3" >&2; exit 1; }
[ "$POLICY" != late ] || { printf '\\nsudo: verboten\\n' >&2; exit 1; }
while [ "$1" != /bin/sh ]; do shift; done; exec "$@"
`;

async function runOnThree(policy: string, password: string | undefined) {
  writeFileSync(`${folder}/sudo`, SUDO, { mode: 0o755 });
  writeFileSync(`${folder}/tries`, "");
  vi.stubEnv("PATH", `${folder}:${process.env.PATH}`);
  vi.stubEnv("POLICY", policy);
  const prompter = { secret: async () => password, confirm: async () => false, notice() {} };
  const outcomes: Outcome[] = [];
  await new Promise<void>((resolve) => {
    const targets = [0, 1, 2].map((rank) => ({
      node: `n${rank}`,
      rank,
      started() {},
      output: (_stream, _data, consumed) => consumed(),
      ended: (outcome) => outcomes.push(outcome) === 3 && resolve(),
    }));
    const launch = { spec: { command: "true" }, size: 3, connectTimeoutMs: 60_000 };
    withSudo(localTransport(), new SudoPassword(prompter)).start(targets, launch);
  });
  const tries = readFileSync(`${folder}/tries`, "utf8").split("\n").length - 1;
  return { ends: outcomes.map(({ status, error }) => error ?? status), tries };
}

test("a sudo whose words are unknown gets the password", async () => {
  expect((await runOnThree("", "right")).ends).toEqual(["ok", "ok", "ok"]);
});

test("its second prompt shows that the password is wrong, and no other node tries that", async () => {
  const untried = expect.stringContaining("the password was not tried");
  expect(await runOnThree("", "typo")).toEqual({ ends: ["sudo rejected the password", untried, untried], tries: 1 });
});

test("its other refusals are passed on in its own words", async () => {
  expect((await runOnThree("early", "right")).ends).toEqual(Array(3).fill("sudo refused: nur am Terminal"));
  expect((await runOnThree("late", "right")).ends[0]).toBe("sudo refused: verboten");
  expect((await runOnThree("", undefined)).ends[0]).toMatch(/^sudo refused: Kennwort fehlt; .*no terminal/);
});
