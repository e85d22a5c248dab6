// The certificates of routes and gateways.
import { existsSync } from "node:fs";
import { join } from "node:path";
import { codeOf, messageOf } from "../../proto/errors.ts";
import type { wire } from "../../proto/messages.ts";
import { damaged, readText } from "../../proto/stored.ts";
import { certificatesIn, checkBrokerCertificate } from "../../proto/vouch.ts";
import { BROKER_FILES, BROKER_FOLDER } from "../broker-config.ts";
import { CA_NOTICE_DAYS, expiry, type Finding, fault, NOTICE_DAYS, ok } from "./finding.ts";
import { probeBroker } from "./probe.ts";

const RENEW = "run `ctl renew broker` here";
const FILES = [
  { name: BROKER_FILES.routeCertificate, what: "this broker's certificate for routes", days: NOTICE_DAYS, fix: RENEW },
  { name: BROKER_FILES.routeCa, what: "this broker's copy of the routes' CA", days: NOTICE_DAYS, fix: RENEW },
  {
    name: BROKER_FILES.uplinkCa,
    what: "this gateway's copy of the brokers' CA",
    days: CA_NOTICE_DAYS,
    fix: `put the cluster's current ca.pem in place of ${BROKER_FILES.uplinkCa}, and restart \`ctl broker\``,
  },
];

/** `source` names the text in errors. */
function lasting(
  check: string,
  pem: string,
  source: string,
  { what, days, fix }: Omit<(typeof FILES)[0], "name">,
): Finding {
  const [latest] = certificatesIn(pem).sort((a, b) => Date.parse(b.validTo) - Date.parse(a.validTo));
  if (!latest) throw damaged(source, "it holds no certificate");
  return expiry(check, what, latest, days, fix);
}

/** Those that are seen only on the host of a broker or gateway. */
export function checkLinks(home: string): Finding[] {
  return FILES.flatMap((terms) => {
    const file = join(home, BROKER_FOLDER, terms.name);
    return existsSync(file) ? [lasting("tls", readText(file), file, terms)] : [];
  });
}

export async function checkGateway({ name, servers: [address = ""], ca }: wire.Gateway): Promise<Finding[]> {
  const what = `the CA of the gateway ${name}`;
  const found = lasting("gateway", ca, what, {
    what,
    days: CA_NOTICE_DAYS,
    fix: "run `ctl renew ca start` on its host",
  });
  const certificate = await probeBroker(address).then(
    (greeting) => greeting.certificate,
    (error: unknown) => messageOf(error) || codeOf(error) || "no answer",
  );
  // Often only its own nodes can reach it. If it is down, so are they.
  if (typeof certificate === "string") {
    return [found, ok("skipped", `the certificate of ${name} (${certificate}): run \`ctl doctor\` on its host`)];
  }
  const shown = `the certificate of the gateway ${name}`;
  const dates = expiry("gateway", shown, certificate, NOTICE_DAYS, "run `ctl renew broker` on its host");
  try {
    if (dates.level !== "fault") checkBrokerCertificate(certificate, ca);
    return [found, dates];
  } catch (error) {
    const fix = `give its current ca.pem to \`ctl gateway set ${name} --ca\`, or check its address`;
    return [found, fault("gateway", `new nodes would refuse ${name} at ${address}: ${messageOf(error)}`, fix)];
  }
}
