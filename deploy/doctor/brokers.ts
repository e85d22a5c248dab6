import { existsSync } from "node:fs";
import { join } from "node:path";
import { codeOf, messageOf } from "../../proto/errors.ts";
import type { Cluster } from "../../proto/home.ts";
import { readText } from "../../proto/stored.ts";
import { checkBrokerCertificate } from "../../proto/vouch.ts";
import { BROKER_FILES, BROKER_FOLDER, SYNCED_BY_CTL } from "../broker-config.ts";
import { isAtLeast } from "../nats-server.ts";
import { expiry, type Finding, fault, NOTICE_DAYS, ok, warning } from "./finding.ts";
import { type Greeting, probeBroker } from "./probe.ts";

export interface BrokerReport {
  address: string;
  /** It answers, and ca.pem vouches for it. */
  usable: boolean;
  findings: Finding[];
}

function checkTls(address: string, { certificate }: Greeting, ca: string): Finding[] {
  const what = `the certificate of ${address}`;
  const dates = expiry("tls", what, certificate, NOTICE_DAYS, "run `ctl renew broker` on its host");
  try {
    checkBrokerCertificate(certificate, ca);
    return [dates];
  } catch (error) {
    if (dates.level === "fault") return [dates];
    const fix = 'get the current ca.pem from an admin, and check "servers" in cluster.json';
    return [fault("tls", `ca.pem does not vouch for ${address}: ${messageOf(error)}`, fix)];
  }
}

function checkVersion(home: string, address: string, { version }: Greeting, hasPeers: boolean): Finding[] {
  const [major = 0, minor = 0] = version.split(".").map((part) => Number.parseInt(part, 10));
  const server = { path: address, major, minor };
  const runs = `${address} runs nats-server ${version}`;
  const upgrade = "install nats-server 2.10 or later, and restart `ctl broker`";
  if (!isAtLeast(server, 2, 9)) return [fault("broker", `${runs}, and ctl needs 2.9`, upgrade)];
  const up = ok("broker", runs);
  const risk = "syncs to disk every 2 minutes, so a power cut can lose the latest jobs, changes and audit records";
  // A broker does not tell its setting, so it is known only on the broker's host.
  const file = join(home, BROKER_FOLDER, BROKER_FILES.sync);
  if (!isAtLeast(server, 2, 10)) {
    const isSynced = !existsSync(file) || readText(file).includes(SYNCED_BY_CTL);
    const lag = "acknowledges a write before `ctl broker` has synced it, so a power cut can undo the last second";
    const drift = `the copy of the state at ${address} can fall out of step after a failover. The leader repairs that within seconds, and a second failure in that time can lose acknowledged changes`;
    return [
      up,
      warning("sync", `${address} ${isSynced ? lag : risk}`, upgrade),
      ...(hasPeers ? [warning("replication", drift, upgrade)] : []),
    ];
  }
  if (!existsSync(file)) return [up];
  if (/^\s*sync_interval\W+always/m.test(readText(file))) return [up, ok("sync", `${file} has each write synced`)];
  return [up, warning("sync", `by ${file}, the broker ${risk}`, "start it with `ctl broker`, which sets that file")];
}

export async function checkBroker(home: string, { ca, servers }: Cluster, address: string): Promise<BrokerReport> {
  let greeting: Greeting;
  try {
    greeting = await probeBroker(address);
  } catch (error) {
    const fix =
      codeOf(error) === "ECONNREFUSED"
        ? "start `ctl broker` there, or `ctl dev up` for a dev cluster; if it ends naming a file, put back a good copy"
        : 'check the broker\'s log and load, DNS, any firewall, and "servers" in cluster.json';
    const message = `cannot reach the broker at ${address}: ${messageOf(error) || codeOf(error)}`;
    return { address, usable: false, findings: [fault("broker", message, fix)] };
  }
  const tls = checkTls(address, greeting, ca);
  const usable = tls.every(({ level }) => level !== "fault");
  return { address, usable, findings: [...checkVersion(home, address, greeting, servers.length > 1), ...tls] };
}
