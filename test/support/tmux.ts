// An interactive bash on a real terminal, in a tmux server of its own.
import { execFile, spawnSync } from "node:child_process";
import { readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { promisify } from "node:util";
import { onTestFinished } from "vitest";
import { CTL } from "./ctl.ts";
import { tempFolder } from "./folder.ts";
import { until } from "./until.ts";

/** For `skipIf`. */
export const tmuxIsMissing: boolean = spawnSync("tmux", ["-V"]).status !== 0;

export interface TerminalOptions {
  /** CTL_HOME. */
  home?: string;
  columns?: number;
  rows?: number;
}

/** `ctl` is on its PATH, and its prompt is `local$ `. It is closed when the test ends. */
export async function openBash({ home = "/nonexistent/ctl", columns = 100, rows = 30 }: TerminalOptions = {}) {
  const folder = tempFolder();
  writeFileSync(join(folder, "ctl"), `#!/bin/sh\nexec '${process.execPath}' '${CTL}' "$@"\n`, { mode: 0o755 });
  const env = { ...process.env, NODE_EXTRA_CA_CERTS: undefined, TMUX: undefined, CTL_HOME: home, LC_ALL: "C.UTF-8" };
  const tmux = async (...args: string[]) =>
    (await promisify(execFile)("tmux", ["-S", join(folder, "tmux"), "-f", "/dev/null", ...args], { env })).stdout;
  const bash = ["env", `PATH=${folder}:${process.env.PATH}`, "PS1=local$ ", "HISTFILE=", "bash", "--norc", "-ib"];
  await tmux("new-session", "-d", "-x", String(columns), "-y", String(rows), "-c", folder, ...bash);
  onTestFinished(async () => void (await tmux("kill-server")));
  const [pid, device] = (await tmux("display", "-p", "#{pane_pid} #{pane_tty}")).trim().split(" ");

  /** With the lines that have scrolled off. */
  const screen = async () => (await tmux("capture-pane", "-p", "-J", "-S", "-")).replace(/ +$/gm, "").trimEnd();
  const terminal = {
    folder,
    screen,
    /** Keys by tmux's names: `C-z`, `Enter`. */
    press: (...keys: string[]) => tmux("send-keys", ...keys),
    /** Types a line, and Enter. */
    type: (line: string) => tmux("send-keys", "-l", "--", `${line}\r`),
    resize: (width: number, height: number) => tmux("resize-window", "-x", String(width), "-y", String(height)),
    /** Closes the terminal under its processes. */
    hangUp: () => tmux("respawn-pane", "-k", "cat"),
    /** The terminal's modes, as `stty -a` prints them. */
    modes: async () => (await promisify(execFile)("stty", ["-a", "-F", device])).stdout,
    /** The process group that has the terminal. */
    foreground: () => Number(readFileSync(`/proc/${pid}/stat`, "utf8").split(" ")[7]),
    raw: () => until(async () => (await terminal.modes()).includes("-opost")),
    prompt: () => terminal.sees(/local\$$/),
    async sees(pattern: RegExp): Promise<RegExpExecArray> {
      try {
        return await until(async () => pattern.exec(await screen()), 40_000);
      } catch (cause) {
        throw new Error(`${pattern} is not on the screen:\n${await screen()}`, { cause });
      }
    },
  };
  await terminal.prompt();
  return terminal;
}

export type Bash = Awaited<ReturnType<typeof openBash>>;
