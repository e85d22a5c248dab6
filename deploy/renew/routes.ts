// The certificate that one of three brokers shows to the other two.
import { existsSync } from "node:fs";
import { join } from "node:path";
import { UsageError } from "../../proto/errors.ts";
import { readText } from "../../proto/stored.ts";
import { certificatesIn } from "../../proto/vouch.ts";
import { BROKER_FILES, BROKER_FOLDER } from "../broker-config.ts";
import { ROUTE_CA_KEY, routeFiles } from "../broker-folders.ts";
import { certify, prolong } from "../certificates.ts";
import { splitAddress } from "../doctor/probe.ts";
import { type Files, within } from "../files.ts";
import { keyIn, type Site } from "./authorities.ts";

/** By absolute path; none for a broker without routes. The CA keeps its key, so brokers are renewed one by one. */
export async function renewedRouteFiles({ home, rootKeys }: Site, config: string, days?: number): Promise<Files> {
  const advertised = /^\s*advertise:\s*"(.*)"/m.exec(config)?.[1];
  if (!advertised) return {};
  const keyFile = join(rootKeys, ROUTE_CA_KEY);
  if (!existsSync(keyFile)) throw new UsageError(`${keyFile} is missing: name the root keys' folder with --root-keys`);
  const caKey = readText(keyFile);
  const key = keyIn(keyFile, caKey);
  const caFile = join(home, BROKER_FOLDER, BROKER_FILES.routeCa);
  const ca = certificatesIn(readText(caFile)).find((each) => each.checkPrivateKey(key));
  if (!ca)
    throw new UsageError(`${keyFile} is not the key of ${caFile}: after a restore, use the root keys that it wrote`);
  const issuer = await prolong({ ca: ca.toString(), caKey });
  return within(home, routeFiles(await certify(issuer, [splitAddress(advertised).host], days)));
}
