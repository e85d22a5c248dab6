// A real cluster for one test or test file, made with `ctl dev up`.
import type { ChildProcessWithoutNullStreams } from "node:child_process";
import { readFileSync, rmSync } from "node:fs";
import { join } from "node:path";
import { type CtlOptions, type Outcome, runCtl, spawnCtl } from "./ctl.ts";
import { tempFolder } from "./folder.ts";
import { isAlive, processesIn } from "./processes.ts";
import { until } from "./until.ts";

export { CTL, type CtlOptions, jsonLines, type Outcome, outcomeOf, runCtl, spawnCtl } from "./ctl.ts";
export { isAlive, tempFolder, until };

export interface ClusterOptions {
  /** Node sets by group name. */
  groups?: Record<string, string>;
  /** For the daemons. */
  env?: NodeJS.ProcessEnv;
  controllers?: number;
  brokers?: number;
  /** The `ctl.cjs` of another build, for the daemons. */
  executable?: string;
}

/** A daemon's name is `broker1`, `controller1` or a node's name. */
export interface Cluster {
  /** The admin's CTL_HOME. */
  home: string;
  ctl(args: string[], options?: CtlOptions): Promise<Outcome>;
  spawn(args: string[], options?: CtlOptions): ChildProcessWithoutNullStreams;
  /** The CTL_HOME of a node's agent. */
  nodeHome(node: string): string;
  log(name: string): string;
  pid(name: string): number;
  /** Signals at once. For SIGKILL (the default) and SIGTERM, resolves when the daemon has gone. */
  kill(name: string, signal?: NodeJS.Signals): Promise<void>;
  start(name: string): Promise<void>;
  /** Stops the daemons and removes the folder. Fails if a process that uses the cluster is left. */
  stop(): Promise<void>;
}

const LEAK_PATIENCE_MS = 10_000;

async function endLeaked(home: string): Promise<string[]> {
  // On a timeout, those that are left are reported below.
  await until(() => processesIn(home).length === 0, LEAK_PATIENCE_MS).catch(() => {});
  const leaked = processesIn(home);
  for (const { pid } of leaked) process.kill(pid, "SIGKILL");
  return leaked.map(({ pid, command }) => `${pid} ${command}`);
}

export async function startCluster(nodes: string, options: ClusterOptions = {}): Promise<Cluster> {
  const { groups = {}, env, controllers = 1, brokers = 1, executable } = options;
  const home = tempFolder();
  const dev = async (...args: string[]) => {
    const { code, stderr } = await runCtl(["dev", ...args], { home, env, executable });
    if (code !== 0) throw new Error(`ctl dev ${args.join(" ")} exited with ${code}:\n${stderr}`);
  };
  const pid = (name: string): number => JSON.parse(readFileSync(join(home, "dev/pids", `${name}.json`), "utf8")).pid;
  const groupFlags = Object.entries(groups).flatMap(([name, members]) => ["--group", `${name}=${members}`]);
  await dev("up", nodes, "--controllers", String(controllers), "--brokers", String(brokers), ...groupFlags);
  return {
    home,
    pid,
    ctl: (args, options) => runCtl(args, { ...options, home: options?.home ?? home }),
    spawn: (args, options) => spawnCtl(args, { ...options, home: options?.home ?? home }),
    nodeHome: (node) => join(home, "dev/nodes", node),
    log: (name) => readFileSync(join(home, "dev/logs", `${name}.log`), "utf8"),
    start: (name) => dev("start", name),
    async kill(name, signal = "SIGKILL") {
      const target = pid(name);
      process.kill(target, signal);
      if (signal === "SIGKILL" || signal === "SIGTERM") await until(() => !isAlive(target));
    },
    async stop() {
      await dev("down");
      const leaked = await endLeaked(home);
      rmSync(home, { recursive: true, force: true });
      if (leaked.length > 0) throw new Error(`processes were left behind:\n${leaked.join("\n")}`);
    },
  };
}
