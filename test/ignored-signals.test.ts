import { execFileSync, spawn } from "node:child_process";
import { once } from "node:events";
import { readFileSync, writeFileSync } from "node:fs";
import { dirname, join } from "node:path";
import { expect, test } from "vitest";
import { CTL, outcomeOf } from "./support/ctl.ts";
import { tempFolder } from "./support/folder.ts";
import { isAlive } from "./support/processes.ts";
import { tmuxIsMissing } from "./support/tmux.ts";
import { until } from "./support/until.ts";

const PATH = `${dirname(process.execPath)}:${process.env.PATH}`;
// The command prints ctl's pid, which is that of the parent of its session's leader.
const COMMAND = "set -- $(cat /proc/$$/stat); set -- $(cat /proc/$6/stat); echo $4; exec sleep 300";

/** Sends ctl the signals, and returns the name of the one that ended the command. */
async function endedBy(shell: string, line: string, ...signals: NodeJS.Signals[]): Promise<string | undefined> {
  const words = ["-c", line, CTL, "run", "a", "--via", "local", "-Nn", "--", COMMAND];
  const child = spawn(shell, words, { env: { PATH, CTL_HOME: join(tempFolder(), "none") } });
  const ending = outcomeOf(child);
  const [pid] = await once(child.stdout, "data");
  for (const signal of signals) process.kill(Number(pid), signal);
  return /killed by (\w+)/.exec((await ending).stderr)?.[1];
}

test.each([
  ["sh", 'nohup "$0" "$@"', "SIGHUP"],
  ["sh", '"$0" "$@" & wait', "SIGINT"],
  ["bash", '"$0" "$@" & wait', "SIGQUIT"],
  ["bash", 'nohup node "$0" "$@"', "SIGHUP"],
  ["sh", 'nohup node "$0" "$@" 0>/dev/null', "SIGHUP"],
  ["sh", 'trap "" HUP; node "$0" "$@"; exit', "SIGHUP"],
] as const)("%s: %s leaves %s ignored", async (shell, line, signal) => {
  expect(await endedBy(shell, line, signal, "SIGTERM")).toBe("SIGTERM");
});

test.each(['"$0" "$@"', 'node "$0" "$@"'])("otherwise SIGHUP counts: %s", async (line) => {
  expect(await endedBy("bash", line, "SIGHUP")).toBe("SIGHUP");
});

test("the shell that starts ctl, and the one of --via local, lose no variable", async () => {
  const env = { PATH, CTL_HOME: join(tempFolder(), "none"), "a.b": "1" };
  const { stdout } = await outcomeOf(
    spawn(CTL, ["run", "a", "--via", "local", "-Nn", "--", "printenv", "a.b"], { env }),
  );
  expect(stdout).toBe("1\n");
});

test.skipIf(tmuxIsMissing)("a run whose terminal has closed still exits with its own status (needs tmux)", async () => {
  const folder = tempFolder();
  const tmux = (...words: string[]) =>
    execFileSync("tmux", ["-S", join(folder, "socket"), ...words], { env: { PATH } });
  const run = `${CTL} run a --via local -Nn -- 'echo began; until [ -e go ]; do sleep 0.05; done'`;
  tmux("new-session", "-d", "-c", folder, `trap '' HUP; CTL_HOME=none ${run} >>out 2>&1; echo $? >>out`);
  const printed = () => readFileSync(join(folder, "out"), { encoding: "utf8", flag: "a+" });
  await until(() => printed() !== "");
  const server = Number(tmux("display-message", "-p", "#{pid}"));
  tmux("kill-server");
  await until(() => !isAlive(server));
  writeFileSync(join(folder, "go"), "");
  await until(() => /^\d+$/m.test(printed()));
  expect(printed()).toBe("began\n0\n");
});
