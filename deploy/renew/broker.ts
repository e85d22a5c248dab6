// Gives this host's broker or gateway a new key and certificate. Connections that are open keep their session keys.
import { X509Certificate } from "node:crypto";
import { existsSync, readdirSync, readFileSync, readlinkSync, realpathSync } from "node:fs";
import { basename, join } from "node:path";
import { setTimeout as delay } from "node:timers/promises";
import { CtlError, messageOf, UsageError } from "../../proto/errors.ts";
import { readText } from "../../proto/stored.ts";
import { checkBrokerCertificate } from "../../proto/vouch.ts";
import { BROKER_FILES, BROKER_FOLDER } from "../broker-config.ts";
import { type Ca, certify, hostsIn } from "../certificates.ts";
import { type Greeting, probeBroker, splitAddress } from "../doctor/probe.ts";
import { findCa, type Generation, isIssuer, requireCa, type Site } from "./authorities.ts";
import { replaceFiles } from "./replace.ts";
import { renewedRouteFiles } from "./routes.ts";

export interface Renewal {
  validUntil: number;
  /** False if no broker runs here. */
  reloaded: boolean;
  /** Whether it is one of three, and its certificate for the other two is new too. */
  routes: boolean;
}

const RELOAD_MS = 15_000;
const POLL_MS = 100;

/** The nats-server that runs in this folder, however it was started. */
function serverIn(folder: string): number | undefined {
  const place = realpathSync(folder);
  const pids = existsSync("/proc/self") ? readdirSync("/proc").filter((name) => /^\d+$/.test(name)) : [];
  return pids.map(Number).find((pid) => {
    try {
      if (readlinkSync(`/proc/${pid}/cwd`) !== place) return false;
      return basename(readFileSync(`/proc/${pid}/cmdline`, "utf8").split("\0")[0] ?? "") === "nats-server";
    } catch {
      // It has ended, or is another account's.
      return false;
    }
  });
}

function localAddress(config: string): string {
  const listen = /^listen:\s*"?([^"\s]+)/m.exec(config)?.[1] ?? "0.0.0.0";
  return listen.replace(/^0\.0\.0\.0/, "127.0.0.1").replace(/^\[::\]/, "[::1]");
}

function currentCertificate(file: string): X509Certificate | undefined {
  try {
    return new X509Certificate(readText(file));
  } catch {
    // Renewing is also how a lost or damaged certificate is replaced.
    return undefined;
  }
}

function currentCa(site: Site, current: X509Certificate | undefined): Ca {
  const next = findCa(site, "new");
  return next && current && isIssuer(next, current) ? next : requireCa(site, "old");
}

async function reload(folder: string, address: string, fresh: X509Certificate): Promise<boolean> {
  // Why nothing answers does not matter here: the messages below cover it.
  const look = (): Promise<Greeting | undefined> => probeBroker(address).catch(() => undefined);
  const pid = serverIn(folder);
  if (pid === undefined) {
    if (!(await look())) return false;
    throw new CtlError(
      `the new certificate is in ${folder}, but no process of yours serves it: send \`ctl broker\` SIGHUP`,
    );
  }
  process.kill(pid, "SIGHUP");
  for (const began = performance.now(); performance.now() - began < RELOAD_MS; await delay(POLL_MS)) {
    if ((await look())?.certificate.fingerprint256 === fresh.fingerprint256) return true;
  }
  throw new CtlError(`the new certificate is in ${folder}, but the broker (pid ${pid}) has not taken it: read its log`);
}

export async function renewBroker(site: Site, { ca, days }: { ca?: Generation; days?: number }): Promise<Renewal> {
  const folder = join(site.home, BROKER_FOLDER);
  const configFile = join(folder, BROKER_FILES.config);
  if (!existsSync(configFile)) throw new UsageError(`${site.home} holds no broker: run this on a broker's host`);
  const certificateFile = join(folder, BROKER_FILES.certificate);
  const current = currentCertificate(certificateFile);
  const issuer = ca ? requireCa(site, ca) : currentCa(site, current);
  // Gateways check the name that they dial, which may be an earlier one.
  const hosts = new Set([...hostsIn(current), ...site.cluster.servers.map((address) => splitAddress(address).host)]);
  const { broker, brokerKey } = await certify(issuer, [...hosts], days);
  const fresh = new X509Certificate(broker);
  try {
    checkBrokerCertificate(fresh, issuer.ca);
  } catch (error) {
    throw new CtlError(`that CA cannot vouch for a broker (${messageOf(error)}): see \`ctl renew ca --help\``);
  }
  const routes = await renewedRouteFiles(site, readText(configFile), days);
  replaceFiles({ [join(folder, BROKER_FILES.key)]: brokerKey, [certificateFile]: broker, ...routes }, 0o600);
  const validUntil = Math.min(Date.parse(fresh.validTo), Date.parse(new X509Certificate(issuer.ca).validTo));
  const reloaded = await reload(folder, localAddress(readText(configFile)), fresh);
  return { validUntil, reloaded, routes: Object.keys(routes).length > 0 };
}
