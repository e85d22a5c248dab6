import { createHmac, randomBytes } from "node:crypto";
import { appendFileSync, existsSync, mkdirSync, readFileSync } from "node:fs";
import { dirname } from "node:path";
import { decodeText } from "../../nodeset/index.ts";
import { codeOf, messageOf, UsageError } from "../../proto/errors.ts";
import type { PublicKey } from "./key-file.ts";
import { remembered } from "./memo.ts";
import { isLiteral, type Matcher, matcherOf } from "./patterns.ts";
import type { Target } from "./target.ts";

// About as far as concurrent handshakes finish out of order.
const LOOK_BACK = 64;

interface Entry extends PublicKey {
  place: string;
  matches: Matcher;
}

export type Standing =
  | { is: "known" | "unknown" }
  | { is: "revoked"; place: string }
  | { is: "changed"; place: string; knownTypes: string[] };

function hashOf(name: string, salt: string): string {
  return createHmac("sha1", Buffer.from(salt, "base64")).update(name).digest("base64");
}

/** A hashed name costs an HMAC per line to find, so lines are also found by their key. */
class KnownFile {
  readonly authorities: Entry[] = [];
  readonly revoked = new Map<string, Entry[]>();
  readonly hashed: Entry[] = [];
  readonly #named = new Map<string, Entry[]>();
  readonly #wildcards: Entry[] = [];
  readonly #byKey = new Map<string, Entry[]>();
  #lastHit = 0;
  #lines = 0;

  constructor(private readonly file: string) {
    try {
      for (const line of decodeText(readFileSync(file)).trimEnd().split("\n")) this.add(line);
    } catch (error) {
      if (["ENOENT", "ENOTDIR"].includes(codeOf(error) ?? "")) return;
      throw new UsageError(`cannot read the known host keys in ${file}: ${messageOf(error)}`);
    }
  }

  add(line: string): void {
    const place = `${this.file}:${++this.#lines}`;
    const fields = line.trim().split(/\s+/);
    const marker = fields[0]?.startsWith("@") ? fields.shift() : undefined;
    const [hosts, type, base64] = fields;
    if (!hosts || !type || !base64 || hosts.startsWith("#")) return;
    const [, , salt, hash] = hosts.startsWith("|1|") ? hosts.split("|") : [];
    const names = hosts.toLowerCase().split(",");
    const matches: Matcher = salt ? (name) => hashOf(name, salt) === hash : matcherOf(names);
    const entry = { type, base64, place, matches };
    if (marker === "@cert-authority") this.authorities.push(entry);
    if (marker === "@revoked") remembered(this.revoked, base64, () => []).push(entry);
    if (marker) return;
    if (salt) {
      this.hashed.push(entry);
      remembered(this.#byKey, base64, () => []).push(entry);
    } else if (!names.every(isLiteral)) this.#wildcards.push(entry);
    else for (const name of names) remembered(this.#named, name, () => []).push(entry);
  }

  plain(name: string): Entry[] {
    return [...(this.#named.get(name) ?? []), ...this.#wildcards.filter((entry) => entry.matches(name))];
  }

  has(name: string, key: PublicKey): boolean {
    if (this.plain(name).some((entry) => entry.base64 === key.base64)) return true;
    // Nodes made from one image share a key. They tend to come in the file's order, so search on from the last one.
    const entries = this.#byKey.get(key.base64) ?? [];
    for (let step = 0; step < entries.length; step++) {
      const at = (Math.max(0, this.#lastHit - LOOK_BACK) + step) % entries.length;
      if (!entries[at]?.matches(name)) continue;
      this.#lastHit = at;
      return true;
    }
    return false;
  }
}

export class KnownHosts {
  readonly #files = new Map<string, KnownFile>();

  #file(path: string): KnownFile {
    return remembered(this.#files, path, () => new KnownFile(path));
  }

  #filesOf(target: Target): KnownFile[] {
    return target.knownHosts.map((path) => this.#file(path));
  }

  authorityFor(target: Target): string | undefined {
    const authorities = this.#filesOf(target).flatMap((file) => file.authorities);
    return authorities.find(({ matches }) => matches(target.keyName) || matches(target.bareKeyName))?.place;
  }

  /** Leaves out hashed lines, whose types `standing` reports if they turn out to matter. */
  evidentTypes(target: Target): string[] {
    return this.#filesOf(target).flatMap((file) => file.plain(target.keyName).map(({ type }) => type));
  }

  standing(target: Target, key: PublicKey): Standing {
    const { keyName, bareKeyName } = target;
    const files = this.#filesOf(target);
    const revocations = files.flatMap((file) => file.revoked.get(key.base64) ?? []);
    const revoked = revocations.find(({ matches }) => matches(keyName) || matches(bareKeyName));
    if (revoked) return { is: "revoked", place: revoked.place };
    if (files.some((file) => file.has(keyName, key))) return { is: "known" };
    const others = files.flatMap((file) => [
      ...file.plain(keyName),
      ...file.hashed.filter((entry) => entry.matches(keyName)),
    ]);
    const rival = others.find(({ type }) => type === key.type) ?? others[0];
    if (rival) return { is: "changed", place: rival.place, knownTypes: others.map(({ type }) => type) };
    // Like OpenSSH, trust a host's key on its other ports.
    return { is: bareKeyName !== keyName && files.some((file) => file.has(bareKeyName, key)) ? "known" : "unknown" };
  }

  /** If the file cannot be written this throws, and the key is trusted until the process ends. */
  add(target: Target, key: PublicKey, path: string): void {
    const salt = randomBytes(20).toString("base64");
    const name = target.hashKnownHosts ? `|1|${salt}|${hashOf(target.keyName, salt)}` : target.keyName;
    const line = `${name} ${key.type} ${key.base64}`;
    this.#file(path).add(line);
    mkdirSync(dirname(path), { recursive: true, mode: 0o700 });
    const last = existsSync(path) ? readFileSync(path).at(-1) : undefined;
    appendFileSync(path, `${last === undefined || last === 0x0a ? "" : "\n"}${line}\n`, { mode: 0o600 });
  }
}
