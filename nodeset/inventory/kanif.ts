import { NodeSet } from "../nodeset.ts";
import { type Inventory, linesOf, type Place } from "./source.ts";

interface Cluster {
  name: string;
  place: Place;
  front?: string;
  /** The compute nodes by position. A placeholder is "". */
  slots: string[];
  /** The host set that an `exclude` would apply to. */
  range?: { start: number; low: number; high: number };
}

const MAX_POSITIONS = 1_000_000;

function exclude({ range, slots }: Cluster, written: string, place: Place): void {
  const [, first, last = first] = /^(?:\[\s*)?(\d+)(?:\s*-\s*(\d+))?(?:\s*\])?$/.exec(written) ?? [];
  if (first === undefined) throw place.fault(`exclude takes a number or [first-last], not "${written}"`);
  if (!range) throw place.fault("exclude must follow a host set such as node[1-8], or another exclude");
  const [low, high] = [Number(first), Number(last)];
  if (low < range.low || high > range.high || low > high) {
    throw place.fault(`exclude ${written} is outside the range ${range.low}-${range.high} before it`);
  }
  slots.fill("", range.start + low - range.low, range.start + high - range.low + 1);
}

function addHosts(cluster: Cluster, text: string, place: Place): void {
  const [, dead, hosts = ""] = /^(dead\s+)?(.*)$/i.exec(text) ?? [];
  const [, prefix, first, last, suffix = ""] = /^([\w.:-]*)(?:\[(\d+)-(\d+)\]([\w.:-]*))?$/.exec(hosts) ?? [];
  if (prefix === undefined) {
    throw place.fault(`expected a host, a set such as node[1-8], exclude or dead, and found "${text}"`);
  }
  cluster.range = undefined;
  if (first === undefined) {
    cluster.slots.push(dead ? "" : place.nodes(prefix));
    return;
  }
  const [low, high, start] = [Number(first), Number(last), cluster.slots.length];
  if (low > high || !Number.isSafeInteger(high)) throw place.fault(`the range of ${hosts} is backwards or too high`);
  if (start + high - low >= MAX_POSITIONS) throw place.fault("a cluster has at most 1,000,000 nodes");
  for (let number = low; number <= high; number++) {
    cluster.slots.push(dead ? "" : prefix + String(number).padStart(first.length, "0") + suffix);
  }
  cluster.range = { start, low, high };
}

function addLine(cluster: Cluster, text: string, place: Place): void {
  const excluded = /^exclude(?:\s+|(?=\[))(.+)$/i.exec(text)?.[1];
  if (cluster.front === undefined) {
    const [, outside, inside] = /^([\w.-]*)(?:\s*:\s*([\w.-]+))?$/.exec(text) ?? [];
    cluster.front = outside || inside;
    if (!cluster.front)
      throw place.fault(`a cluster starts with its front node, as name or outer:inner, not "${text}"`);
  } else if (excluded === undefined) addHosts(cluster, text, place);
  else exclude(cluster, excluded, place);
}

/** kanif.conf and c3.conf. A cluster is a group; `NAME:front` is its front node, and `NAME:0` its first position. */
export function parseKanifConf(bytes: Uint8Array, path: string): Inventory {
  const groups = new Map<string, string>();
  const unlisted = new Map<string, string>();
  let cluster: Cluster | undefined;
  let open = false;
  for (const { text: line, place } of linesOf(bytes, path)) {
    for (const text of place.readable(line).match(/[{}]|[^{}\s](?:[^{}]*[^{}\s])?/g) ?? []) {
      if (!cluster) {
        const name = /^cluster\s+(\S+)$/i.exec(text)?.[1];
        if (name === undefined) throw place.fault(`expected "cluster NAME {", and found "${text}"`);
        if (groups.has(name)) throw place.fault(`the cluster ${name} is defined twice`);
        cluster = { name: place.groupName(name), place, slots: [] };
      } else if (!open) {
        if (text !== "{") throw place.fault(`expected "{" after "cluster ${cluster.name}"`);
        open = true;
      } else if (text === "}") {
        const { name, front, slots } = cluster;
        if (front === undefined) throw place.fault(`the cluster ${name} has no front node`);
        groups.set(name, NodeSet.of(slots.filter(Boolean)).toString());
        unlisted.set(`${name}:front`, front);
        for (const [position, node] of slots.entries()) unlisted.set(`${name}:${position}`, node);
        cluster = undefined;
        open = false;
      } else addLine(cluster, text, place);
    }
  }
  if (cluster) throw cluster.place.fault(`the cluster ${cluster.name} has no closing "}"`);
  return { groups, unlisted };
}
