// Nodes n1 to n3 behind one transport, so that a suite of cases runs unchanged over each.
import { spawn } from "node:child_process";
import { readFileSync } from "node:fs";
import { CTL, type CtlOptions, jsonLines, outcomeOf, runCtl, spawnCtl } from "./ctl.ts";
import { until } from "./until.ts";

export interface SiteSettings {
  /** What `--json` calls the transport. */
  transport: string;
  home?: string;
  /** The options that choose the transport. */
  flags: string[];
}

export function siteOf({ transport, home, flags }: SiteSettings) {
  const withFlags = ([verb, ...rest]: string[]) => [verb, ...flags, ...rest];
  const ctl = (args: string[], options?: CtlOptions) => runCtl(withFlags(args), { home, ...options });
  return {
    transport,
    ctl,
    spawn: (args: string[], options?: CtlOptions) => spawnCtl(withFlags(args), { home, ...options }),
    /** The rows come in node-set order. */
    async json([verb, ...rest]: string[], options?: CtlOptions) {
      const outcome = await ctl([verb, "--json", ...rest], options);
      return { ...outcome, rows: inOrder(outcome.stdout) };
    },
    /** Runs a bash line in which `run` stands for `ctl run` over this transport. */
    shell(line: string) {
      const script = `given=("$@"); run() { "\${given[@]}" "$@"; }; ${line}`;
      const env = { ...process.env, CTL_HOME: home ?? "/nonexistent/ctl" };
      const child = spawn("bash", ["-c", script, "bash", process.execPath, CTL, "run", ...flags], { env });
      child.stdin.end();
      return outcomeOf(child);
    },
  };
}

export type Site = ReturnType<typeof siteOf>;

export function inOrder(stdout: string) {
  return jsonLines(stdout).sort((a, b) => a.node.localeCompare(b.node, "en", { numeric: true }));
}

/** Waits until a file has this many lines, and returns them as numbers. */
export async function pidsIn(file: string, count: number): Promise<number[]> {
  const read = () => readFileSync(file, { encoding: "utf8", flag: "a+" }).split("\n").slice(0, -1).map(Number);
  await until(() => read().length >= count);
  return read();
}

/** The most resident memory that a process has had, in MiB. */
export function peakMemory(pid: number): number {
  return Number(/^VmHWM:\s+(\d+)/m.exec(readFileSync(`/proc/${pid}/status`, "utf8"))?.[1]) / 1024;
}
