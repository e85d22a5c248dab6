// The checks that need nothing but the CTL_HOME.

import { existsSync, readdirSync, statfsSync, statSync } from "node:fs";
import { join } from "node:path";
import { codeOf } from "../../proto/errors.ts";
import { type Cluster, HOME_FILES } from "../../proto/home.ts";
import { quote } from "../../proto/quoting.ts";
import { certificatesIn } from "../../proto/vouch.ts";
import { BROKER_FILES, BROKER_FOLDER } from "../broker-config.ts";
import { ROOT_KEYS_FOLDER } from "../files.ts";
import { CA_NOTICE_DAYS, expiry, type Finding, fault, ok, warning } from "./finding.ts";

// A snapshot is written before the log behind it is purged.
const LOW_DISK_BYTES = 1 << 30;
const FULL_DISK_BYTES = 1 << 20;

function listing(home: string, folder: string): string[] {
  try {
    return readdirSync(join(home, folder)).map((name) => join(home, folder, name));
  } catch (error) {
    // An ordinary user has no such folder, or may not look into it.
    if (codeOf(error) === "ENOENT" || codeOf(error) === "EACCES") return [];
    throw error;
  }
}

const quoted = (path: string): string => (/^[\w./-]+$/.test(path) ? path : quote(path));

export function checkModes(home: string): Finding[] {
  const secrets = [
    join(home, HOME_FILES.credential),
    ...listing(home, "controller"),
    ...listing(home, ROOT_KEYS_FOLDER),
    ...listing(home, BROKER_FOLDER).filter((file) => /(key\.pem|credential)$/.test(file)),
  ].filter((file) => existsSync(file) && statSync(file).isFile());
  const open = secrets.filter((file) => statSync(file).mode & 0o077);
  if (open.length === 0) return [ok("files", "only their owner can use the secret files")];
  const fix = `chmod 600 ${open.map(quoted).join(" ")}; replace any key that may have been copied`;
  return [fault("files", `other accounts have access to ${open.join(", ")}`, fix)];
}

export function checkRootKeys(home: string, { dev }: Cluster): Finding[] {
  if (dev || listing(home, ROOT_KEYS_FOLDER).length === 0) return [];
  return [warning("files", `${join(home, ROOT_KEYS_FOLDER)} is here, and no daemon needs it`, "move it offline")];
}

export function checkCa({ ca }: Cluster): Finding[] {
  const all = certificatesIn(ca).sort((a, b) => Date.parse(b.validTo) - Date.parse(a.validTo));
  const [latest] = all;
  if (!latest) return [fault("ca", "ca.pem holds no whole certificate", "put back a good copy")];
  const found = [expiry("ca", "the CA", latest, CA_NOTICE_DAYS, "an admin replaces it: `ctl renew ca --help`")];
  if (all.length === 1) return found;
  const fix = "an admin finishes the replacement, and hands out the last ca.pem: `ctl renew ca --help`";
  return [...found, warning("ca", `ca.pem holds ${all.length} CAs`, fix)];
}

export function checkDisk(home: string): Finding[] {
  if (listing(home, BROKER_FOLDER).length === 0) return [];
  const store = join(home, BROKER_FOLDER, BROKER_FILES.store);
  const { bavail, bsize } = statfsSync(existsSync(store) ? store : join(home, BROKER_FOLDER));
  const free = bavail * bsize;
  const message = `the broker's disk has ${Math.floor(free / 2 ** 20)} MiB free`;
  if (free >= LOW_DISK_BYTES) return [ok("disk", message)];
  const fix = "make room: no run or job is accepted unless it can be stored";
  return [(free < FULL_DISK_BYTES ? fault : warning)("disk", message, fix)];
}
