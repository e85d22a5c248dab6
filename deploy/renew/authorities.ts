// The CAs of a cluster. While one is being replaced, ca.pem holds both, and root-keys/ both keys.

import { createPrivateKey, type KeyObject, type X509Certificate } from "node:crypto";
import { existsSync, renameSync } from "node:fs";
import { join } from "node:path";
import { syncPath } from "../../proto/durable.ts";
import { CtlError, messageOf, UsageError } from "../../proto/errors.ts";
import { type Cluster, HOME_FILES } from "../../proto/home.ts";
import { damaged, readText } from "../../proto/stored.ts";
import { certificatesIn, checkBrokerCertificate } from "../../proto/vouch.ts";
import { type Ca, makeCa } from "../certificates.ts";
import { probeBroker } from "../doctor/probe.ts";
import { replaceFiles } from "./replace.ts";

export interface Site {
  home: string;
  cluster: Cluster;
  rootKeys: string;
}

export type Generation = "old" | "new";
const KEY_FILES: Record<Generation, string> = { old: "ca-key.pem", new: "next-ca-key.pem" };

export function keyIn(file: string, text: string): KeyObject {
  try {
    return createPrivateKey(text);
  } catch {
    throw damaged(file, "it holds no key");
  }
}

/** Undefined unless its key is there, and ca.pem holds its certificate. */
export function findCa({ cluster, rootKeys }: Site, generation: Generation): Ca | undefined {
  const file = join(rootKeys, KEY_FILES[generation]);
  if (!existsSync(file)) return undefined;
  const caKey = readText(file);
  const key = keyIn(file, caKey);
  const certificate = certificatesIn(cluster.ca).find((each) => each.checkPrivateKey(key));
  return certificate && { ca: certificate.toString(), caKey };
}

export function requireCa(site: Site, generation: Generation): Ca {
  const found = findCa(site, generation);
  if (found) return found;
  const file = join(site.rootKeys, KEY_FILES[generation]);
  if (existsSync(file)) {
    throw new UsageError(`${file} is the key of no CA in ca.pem: use this cluster's root keys and its current ca.pem`);
  }
  if (generation === "new" && existsSync(join(site.rootKeys, KEY_FILES.old))) {
    throw new UsageError("no replacement of the CA is under way: begin one with `ctl renew ca start`");
  }
  throw new UsageError(`${file} is missing: name the root keys' folder with --root-keys`);
}

export function isIssuer({ ca }: Ca, certificate: X509Certificate): boolean {
  return certificatesIn(ca).some(({ publicKey }) => certificate.verify(publicKey));
}

/** Adds a new CA to ca.pem. Repeating it changes nothing. */
export async function startReplacement(site: Site): Promise<void> {
  if (findCa(site, "new")) return;
  requireCa(site, "old");
  const keyFile = join(site.rootKeys, KEY_FILES.new);
  if (existsSync(keyFile)) {
    throw new UsageError(
      `${keyFile} exists: copy ca.pem from the host where you began, or delete that key if none has it`,
    );
  }
  const { ca, caKey } = await makeCa(`ctl cluster CA ${new Date().toISOString()}`);
  replaceFiles({ [keyFile]: caKey }, 0o600);
  replaceFiles({ [join(site.home, HOME_FILES.ca)]: `${site.cluster.ca.trimEnd()}\n${ca}` }, 0o644);
}

/** Drops the old CA, once every broker shows a certificate from the new one. */
export async function finishReplacement(site: Site): Promise<void> {
  const { ca } = requireCa(site, "new");
  for (const address of site.cluster.servers) {
    try {
      checkBrokerCertificate((await probeBroker(address)).certificate, ca);
    } catch (error) {
      throw new CtlError(
        `the broker at ${address} shows no certificate from the new CA (${messageOf(error)}), so the old CA stays: ` +
          "run `ctl renew broker --ca new` on its host",
      );
    }
  }
  replaceFiles({ [join(site.home, HOME_FILES.ca)]: ca }, 0o644);
  renameSync(join(site.rootKeys, KEY_FILES.new), join(site.rootKeys, KEY_FILES.old));
  syncPath(site.rootKeys);
}
