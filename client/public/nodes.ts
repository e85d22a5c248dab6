import type { wire } from "../../proto/messages.ts";
import type { Client } from "../client.ts";
import { listNodes } from "../node-list.ts";
import { selectionOf } from "./checks.ts";
import type { NodeInfo } from "./types/cluster.ts";
import type { Targets } from "./types/options.ts";

// An agent may report any number, and `toJSON` gives null for one that is no date.
const timeOf = (ms: number | null | undefined): string | null => (ms ? new Date(ms).toJSON() : null);

function infoOf({
  node,
  up,
  groups,
  facts,
  load,
  lastSeen,
  clockOffsetMs,
  drained,
  score,
  jobs,
  faults: told,
}: wire.NodeInfo.$Properties): NodeInfo {
  // The last sample of a node that is down says nothing about it now.
  const sample = up ? load : null;
  const faults = (told ?? []).map(({ kind, cause, remedy }) => ({ kind, cause, remedy }));
  return {
    node: node ?? "",
    state: up ? (drained || faults.length > 0 ? "drained" : "up") : "down",
    drained: drained ?? false,
    faults,
    reason: faults.map(({ cause }) => cause).join("; ") || null,
    groups: groups ?? [],
    load1: sample?.load1 ?? null,
    load5: sample?.load5 ?? null,
    load15: sample?.load15 ?? null,
    cpus: facts?.cpus ?? null,
    score: score || null,
    jobs: jobs ?? 0,
    resources: facts?.resources ?? {},
    memoryTotal: facts?.memoryTotal ?? null,
    memoryAvailable: sample?.memoryAvailable ?? null,
    hostname: facts?.hostname ?? null,
    os: facts?.os ?? null,
    kernel: facts?.kernel ?? null,
    arch: facts?.arch ?? null,
    bootTime: timeOf(facts?.bootTime),
    agentVersion: facts?.agentVersion ?? null,
    agentAccount: facts?.agentAccount ?? null,
    lastSeen: timeOf(lastSeen),
    clockOffsetMs: up ? Math.round(clockOffsetMs ?? 0) : null,
  };
}

export async function describeNodes(client: Client, targets: Targets | undefined): Promise<NodeInfo[]> {
  const names = targets === undefined ? undefined : [...(await client.resolve(selectionOf(targets)))];
  return (await listNodes(client, names)).map(infoOf);
}
