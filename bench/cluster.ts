import { execFile } from "node:child_process";
import { mkdtemp, rm } from "node:fs/promises";
import { tmpdir } from "node:os";
import { join, resolve } from "node:path";
import { promisify } from "node:util";
import manifest from "../package.json" with { type: "json" };
import type { Contender, Defer } from "./runner.ts";

const CTL = resolve(manifest.bin.ctl);

export interface BenchCluster {
  home: string;
  /** Runs `ctl` and returns its standard output. */
  ctl(...args: string[]): Promise<string>;
  contender(args: string[], lines: string[]): Contender;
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
  return {
    home: env.CTL_HOME,
    ctl,
    contender: (args, lines) => ({ name: "ctl", argv: [process.execPath, CTL, ...args], env, lines }),
  };
}
