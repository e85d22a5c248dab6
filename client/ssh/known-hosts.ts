import { createHmac, randomBytes } from "node:crypto";
import { appendFileSync, existsSync, mkdirSync } from "node:fs";
import { dirname } from "node:path";
import { decodeText, readBoundedFile } from "../../nodeset/index.ts";
import { codeOf, messageOf, UsageError } from "../../proto/errors.ts";
import { keyTypeOf } from "./algorithms.ts";
import type { PublicKey } from "./key-file.ts";
import { FileCache, remembered } from "./memo.ts";
import { isLiteral, type Matcher, matcherOf } from "./patterns.ts";
import type { Target } from "./target.ts";

// About as far as concurrent handshakes finish out of order.
const LOOK_BACK = 64;

interface Entry extends PublicKey {
  place: string;
  matches: Matcher;
}

export type Standing = { is: "known" | "unknown" } | { is: "revoked" | "changed"; place: string };

function hashOf(name: string, salt: string): string {
  return createHmac("sha1", Buffer.from(salt, "base64")).update(name).digest("base64");
}

/** A hashed name costs an HMAC per line to find. Nodes tend to come in the file's order, so a search starts at the last hit. */
class HashedLines {
  readonly entries: Entry[] = [];
  #lastHit = 0;

  has(name: string): boolean {
    const { entries } = this;
    for (let step = 0; step < entries.length; step++) {
      const at = (Math.max(0, this.#lastHit - LOOK_BACK) + step) % entries.length;
      if (!entries[at]?.matches(name)) continue;
      this.#lastHit = at;
      return true;
    }
    return false;
  }
}

class KnownFile {
  readonly authorities: Entry[] = [];
  readonly revoked = new Map<string, Entry[]>();
  readonly hashedByType = new Map<string, HashedLines>();
  readonly #named = new Map<string, Entry[]>();
  readonly #wildcards: Entry[] = [];
  readonly #hashedByKey = new Map<string, HashedLines>();
  #lines = 0;

  constructor(private readonly file: string) {
    try {
      for (const line of decodeText(readBoundedFile(file)).trimEnd().split("\n")) this.add(line);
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
      remembered(this.hashedByType, type, () => new HashedLines()).entries.push(entry);
      remembered(this.#hashedByKey, base64, () => new HashedLines()).entries.push(entry);
    } else if (!names.every(isLiteral)) this.#wildcards.push(entry);
    else for (const name of names) remembered(this.#named, name, () => []).push(entry);
  }

  plain(name: string): Entry[] {
    return [...(this.#named.get(name) ?? []), ...this.#wildcards.filter((entry) => entry.matches(name))];
  }

  has(name: string, key: PublicKey): boolean {
    if (this.plain(name).some((entry) => entry.base64 === key.base64)) return true;
    return this.#hashedByKey.get(key.base64)?.has(name) ?? false;
  }
}

export class KnownHosts {
  readonly #files = new FileCache((path, watch) => {
    watch(path);
    return new KnownFile(path);
  });

  #filesOf(target: Target): KnownFile[] {
    return target.knownHosts.map((path) => this.#files.get(path));
  }

  authorityFor(target: Target): string | undefined {
    const authorities = this.#filesOf(target).flatMap((file) => file.authorities);
    return authorities.find(({ matches }) => matches(target.keyName) || matches(target.bareKeyName))?.place;
  }

  /**
   * The types of key to ask the host for first. A handshake that is dropped to ask for another type counts against us
   * in sshd's PerSourcePenalties.
   */
  preferredTypes(target: Target): string[] {
    const files = this.#filesOf(target);
    const plain = files.flatMap((file) => file.plain(target.keyName).map(({ type }) => type));
    const linesOf = (type: string): HashedLines[] => files.flatMap((file) => file.hashedByType.get(type) ?? []);
    const isKnown = (type: string): boolean =>
      plain.includes(type) || linesOf(type).some((lines) => lines.has(target.keyName));
    const [best = "", ...others] = new Set(target.algorithms.serverHostKey.map(keyTypeOf));
    // Most lines are of the best type. Without a rival, the usual order is right and they need not be searched.
    const rivals = others.filter(isKnown);
    return rivals.length > 0 && isKnown(best) ? [best, ...rivals] : rivals;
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
      ...[...file.hashedByType.values()].flatMap(({ entries }) => entries.filter((entry) => entry.matches(keyName))),
    ]);
    const rival = others.find(({ type }) => type === key.type) ?? others[0];
    if (rival) return { is: "changed", place: rival.place };
    // Like OpenSSH, trust a host's key on its other ports.
    return { is: bareKeyName !== keyName && files.some((file) => file.has(bareKeyName, key)) ? "known" : "unknown" };
  }

  /** If the file cannot be written this throws, and the key is trusted until the process ends. */
  add(target: Target, key: PublicKey, path: string): void {
    const salt = randomBytes(20).toString("base64");
    const name = target.hashKnownHosts ? `|1|${salt}|${hashOf(target.keyName, salt)}` : target.keyName;
    const line = `${name} ${key.type} ${key.base64}`;
    this.#files.get(path).add(line);
    mkdirSync(dirname(path), { recursive: true, mode: 0o700 });
    const last = existsSync(path) ? readBoundedFile(path).at(-1) : undefined;
    appendFileSync(path, `${last === undefined || last === 0x0a ? "" : "\n"}${line}\n`, { mode: 0o600 });
    this.#files.wrote(path);
  }
}
