// What a dev cluster keeps under CTL_HOME/dev.
import { existsSync, mkdirSync, renameSync, writeFileSync } from "node:fs";
import { dirname, join } from "node:path";
import { UsageError } from "../../proto/errors.ts";
import { damaged, formatRecord, readRecord } from "../../proto/stored.ts";

export interface DevState {
  nodes: string[];
  brokers: number;
  controllers: number;
  /** The `NAME=NODES` texts that have been applied, so that repeating an `up` keeps later changes to those groups. */
  groups: string[];
}

export interface Daemon {
  kind: "broker" | "controller" | "agent";
  name: string;
}

/** The home of one of three brokers, relative to the cluster's. A single broker uses the cluster's own. */
export function peerFolder(name: string): string {
  return join("dev", "brokers", name);
}

export function devPath(home: string, ...parts: string[]): string {
  return join(home, "dev", ...parts);
}

export function replaceFile(file: string, text: string): void {
  mkdirSync(dirname(file), { recursive: true, mode: 0o700 });
  writeFileSync(`${file}.new`, text, { mode: 0o600, flush: true });
  renameSync(`${file}.new`, file);
}

function isTextList(value: unknown): value is string[] {
  return Array.isArray(value) && value.every((item) => typeof item === "string");
}

export function readState(home: string): DevState | undefined {
  const file = devPath(home, "state.json");
  if (!existsSync(file)) return undefined;
  const { nodes, brokers = 1, controllers, groups } = readRecord(file);
  if (isTextList(nodes) && isTextList(groups) && typeof controllers === "number" && typeof brokers === "number") {
    return { nodes, brokers, controllers, groups };
  }
  throw damaged(file, "a field is missing or wrong");
}

export function requireState(home: string): DevState {
  const state = readState(home);
  if (state) return state;
  throw new UsageError(`there is no dev cluster in ${home}: start one with \`ctl dev up 'n[1-4]'\`, or set CTL_HOME`);
}

export function writeState(home: string, state: DevState): void {
  replaceFile(devPath(home, "state.json"), formatRecord(state));
}

export function numbered(kind: Daemon["kind"], length: number): Daemon[] {
  return Array.from({ length }, (_, index) => ({ kind, name: `${kind}${index + 1}` }));
}

export function daemonsOf({ brokers, controllers, nodes }: DevState): Daemon[] {
  return [
    ...numbered("broker", brokers),
    ...numbered("controller", controllers),
    ...nodes.map((name): Daemon => ({ kind: "agent", name })),
  ];
}
