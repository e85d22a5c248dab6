import { execFile } from "node:child_process";
import { mkdtemp, rm } from "node:fs/promises";
import { tmpdir } from "node:os";
import { join, resolve } from "node:path";
import { promisify } from "node:util";
import manifest from "../package.json" with { type: "json" };
import type { Parts } from "./meter.ts";
import { type Contender, type Defer, time } from "./runner.ts";
import { processesWith } from "./usage.ts";

export const CTL: string = resolve(manifest.bin.ctl);

export interface Daemon {
  kind: string;
  name: string;
  pid: number;
  leader?: boolean;
  metricsUrl: string;
}

export interface BenchCluster {
  home: string;
  /** Runs `ctl` and returns its standard output. */
  ctl(...args: string[]): Promise<string>;
  contender(args: string[], lines: string[]): Contender;
  daemons(kind: "broker" | "controller" | "agent"): Promise<Daemon[]>;
  parts(): Promise<Parts>;
}

/** `n1` to `nCOUNT`. */
export function nodesTo(count: number): string[] {
  return Array.from({ length: count }, (_, index) => `n${index + 1}`);
}

/** `true` prints nothing, so this first sees that every node does run what it is sent. */
export async function runningTrue(
  count: number,
  running: (line: string, lines: string[]) => Contender,
): Promise<Contender> {
  const greetings = nodesTo(count).map((node) => `${node}: here`);
  await time(running("echo here", greetings));
  return running("true", []);
}

/** A dev cluster with one agent process per node. */
export async function startCluster(nodes: string, defer: Defer, flags: string[] = []): Promise<BenchCluster> {
  const env = { CTL_HOME: await mkdtemp(join(tmpdir(), "ctl-bench-")) };
  const ctl = async (...args: string[]): Promise<string> =>
    (
      await promisify(execFile)(process.execPath, [CTL, ...args], {
        env: { ...process.env, ...env },
        maxBuffer: 2 ** 28,
      })
    ).stdout;
  defer(async () => {
    await ctl("dev", "down");
    await rm(env.CTL_HOME, { recursive: true });
  });
  await ctl("dev", "up", nodes, ...flags);
  const status = async (): Promise<Daemon[]> =>
    (await ctl("dev", "status", "--json"))
      .trim()
      .split("\n")
      .map((line) => JSON.parse(line));
  const parts = async (): Promise<Parts> => {
    const all = await status();
    const pids = (wanted: string): number[] => all.filter(({ kind }) => kind === wanted).map(({ pid }) => pid);
    const keepers = processesWith("keeper", env.CTL_HOME);
    return { controller: pids("controller"), broker: pids("broker"), agents: pids("agent"), keepers };
  };
  return {
    home: env.CTL_HOME,
    ctl,
    parts,
    contender: (args, lines) => ({ name: "ctl", argv: [process.execPath, CTL, ...args], env, lines, parts }),
    daemons: async (wanted) => (await status()).filter(({ kind }) => kind === wanted),
  };
}
