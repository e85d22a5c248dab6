// Judges what the leading controller tells.
import type { wire } from "../../proto/messages.ts";
import { VERSION } from "../../proto/version.ts";
import { type Finding, fault, ok, warning } from "./finding.ts";

// A report's time in transit counts as offset, so this leaves room for a busy broker.
const CLOCK_LIMIT_MS = 30_000;
const SET_CLOCK = "run NTP there (`timedatectl set-ntp true`); commands run all the same";

function offsetText(ms: number): string {
  const seconds = Math.abs(ms) / 1000;
  const amount = seconds < 120 ? `${Math.round(seconds)} s` : `${Math.round(seconds / 60)} minutes`;
  return `${amount} ${ms > 0 ? "ahead of" : "behind"} the controller's`;
}

export function checkControllers({ leader, version, standbys, brokers }: wire.Health): Finding[] {
  const others = standbys.length > 0 ? `standing by: ${standbys.join(", ")}` : "none stands by";
  const message = `${leader} leads, with ctl ${version}; ${others}`;
  const isAlone = brokers > 1 && standbys.length === 0;
  const found = [
    isAlone ? warning("leader", message, "start `ctl controller` on another host") : ok("leader", message),
  ];
  if (version === VERSION) return found;
  return [...found, warning("version", `this is ctl ${VERSION}, unlike the controller`, "upgrade the older one")];
}

export function checkState({ rewoundFor }: wire.Health): Finding[] {
  const fix = "check the broker's disk, repeat the latest changes, and go through `ctl job ls --state held`";
  return rewoundFor ? [warning("state", `when this controller took the lead, ${rewoundFor}`, fix)] : [];
}

export function checkReplicas({ replicas, lagging, brokers, logError }: wire.Health): Finding {
  if (logError) return fault("replicas", `the log's state is unknown: ${logError}`, "read the brokers' logs");
  const kept = `the log has ${replicas} ${replicas === 1 ? "replica" : "replicas"}`;
  if (lagging.length > 0) {
    const fix = "start that broker, or check its disk and its route port; if it runs and stays behind, restart it";
    return warning("replicas", `${kept}; away or behind: ${lagging.join(", ")}`, fix);
  }
  if (replicas >= Math.min(brokers, 3)) return ok("replicas", kept);
  const fix = "take backups often: the log was made before the brokers were joined";
  return warning("replicas", `${kept}, though there are several brokers`, fix);
}

/** The controller read its clock between the local times `asked` and `answered`. */
export function checkOwnClock({ time }: wire.Health, asked: number, answered: number): Finding[] {
  const offset = asked > time ? asked - time : Math.min(answered - time, 0);
  if (Math.abs(offset) < CLOCK_LIMIT_MS) return [];
  return [warning("clocks", `this machine's clock is ${offsetText(offset)}`, SET_CLOCK)];
}

const namesOf = (nodes: wire.NodeInfo[]): string[] => nodes.map(({ node }) => node);

function checkPresence(all: wire.NodeInfo[]): Finding[] {
  const down = all.filter(({ up }) => !up);
  if (down.length === 0) return [ok("nodes", `${all.length} of ${all.length} are up`)];
  const fix = "start `ctl agent` there, or run `ctl doctor` there; `ctl node revoke` one that is gone for good";
  return [false, true].flatMap((isDrained) => {
    const names = namesOf(down.filter(({ drained }) => drained === isDrained));
    const message = `${names.length} of ${all.length} ${isDrained ? "drained and down" : "down"}`;
    return names.length > 0 ? [(isDrained ? warning : fault)("nodes", message, fix, names)] : [];
  });
}

/** One finding for each fault, with all the nodes that have it. */
function checkService(up: wire.NodeInfo[]): Finding[] {
  const found = new Map<string, Finding>();
  for (const { node, faults } of up) {
    for (const { cause, remedy } of faults) {
      const finding = found.get(`${cause}\n${remedy}`) ?? fault("nodes", `out of service: ${cause}`, remedy, []);
      found.set(`${cause}\n${remedy}`, finding);
      finding.nodes?.push(node);
    }
  }
  return [...found.values()];
}

function checkClocks(up: wire.NodeInfo[]): Finding[] {
  const found = [1, -1].flatMap((sign) => {
    const off = up.filter(({ clockOffsetMs }) => sign * clockOffsetMs >= CLOCK_LIMIT_MS);
    const worst = off.reduce((most, { clockOffsetMs }) => Math.max(most, sign * clockOffsetMs), 0);
    const message = `${off.length > 1 ? "clocks are up to" : "a clock is"} ${offsetText(sign * worst)}`;
    return off.length > 0 ? [warning("clocks", message, SET_CLOCK, namesOf(off))] : [];
  });
  return found.length > 0 ? found : [ok("clocks", `all agents are within ${CLOCK_LIMIT_MS / 1000} s`)];
}

function checkVersions(up: wire.NodeInfo[], wanted: string): Finding[] {
  const versionOf = ({ facts }: wire.NodeInfo): string => facts?.agentVersion || "unknown";
  const others = [...new Set(up.map(versionOf))].filter((version) => version !== wanted);
  if (others.length === 0) return [ok("agents", `all run ctl ${wanted}`)];
  return others.map((version) => {
    const names = namesOf(up.filter((node) => versionOf(node) === version));
    const message = `ctl ${version}, where the controller has ${wanted}`;
    return warning("agents", message, "upgrade them with `ctl deploy NODES`", names);
  });
}

export function checkNodes(nodes: wire.NodeInfo[], controllerVersion: string): Finding[] {
  if (nodes.length === 0) return [warning("nodes", "there is none that you may use", "an admin adds or grants some")];
  const up = nodes.filter((node) => node.up);
  const ofAgents = up.length > 0 ? [...checkClocks(up), ...checkVersions(up, controllerVersion)] : [];
  const faults = checkService(up);
  const presence = checkPresence(nodes).filter(({ level }) => level !== "ok" || faults.length === 0);
  return [...presence, ...faults, ...ofAgents];
}
