// Public keys in ssh's wire format, and what a key file shows without its passphrase.
import { createHash } from "node:crypto";
import { decodeText, readBoundedFile } from "../../nodeset/index.ts";
import { isAbsence, type Watch } from "./memo.ts";

const OPENSSH_MAGIC = "openssh-key-v1\0";

/** Up to `count` length-prefixed fields. */
function fieldsOf(bytes: Buffer, count: number): Buffer[] {
  const fields: Buffer[] = [];
  for (let at = 0; fields.length < count && at + 4 <= bytes.length; ) {
    const end = at + 4 + bytes.readUInt32BE(at);
    fields.push(bytes.subarray(at + 4, end));
    at = end;
  }
  return fields;
}

export interface PublicKey {
  type: string;
  base64: string;
}

export function publicKeyOf(blob: Buffer): PublicKey {
  return { type: fieldsOf(blob, 1)[0]?.toString("latin1") ?? "", base64: blob.toString("base64") };
}

export function fingerprintOf({ base64 }: PublicKey): string {
  return `SHA256:${createHash("sha256").update(base64, "base64").digest("base64").replace(/=+$/, "")}`;
}

export function isShortRsa({ type, base64 }: PublicKey, leastBits: number): boolean {
  if (type !== "ssh-rsa") return false;
  const modulus = fieldsOf(Buffer.from(base64, "base64"), 3)[2];
  return BigInt(`0x0${modulus?.toString("hex") ?? ""}`).toString(2).length < leastBits;
}

export interface KeyFile {
  /** Absent if there is only the public half, which selects a key of the agent. */
  privateText?: string;
  encrypted: boolean;
  publicKey?: PublicKey;
}

function readIfPresent(file: string, watch: Watch): string | undefined {
  watch(file);
  try {
    return decodeText(readBoundedFile(file)).trim();
  } catch (error) {
    // Most of the usual key files do not exist. A failed login names the keys that were tried.
    if (isAbsence(error)) return undefined;
    throw error;
  }
}

export function readKeyFile(file: string, watch: Watch): KeyFile | undefined {
  const text = readIfPresent(file, watch);
  const armoured = /-----BEGIN OPENSSH PRIVATE KEY-----([^-]+)/.exec(text ?? "")?.[1];
  if (armoured) {
    const body = Buffer.from(armoured, "base64").subarray(OPENSSH_MAGIC.length);
    const header = fieldsOf(body, 3);
    // The header is followed by the number of keys, then by the first one's public half.
    const [blob] = fieldsOf(body.subarray(header.reduce((size, field) => size + 4 + field.length, 4)), 1);
    return { privateText: text, encrypted: header[0]?.toString() !== "none", publicKey: blob && publicKeyOf(blob) };
  }
  const privateText = text?.includes("PRIVATE KEY-----") ? text : undefined;
  const line = (privateText ? undefined : text) ?? readIfPresent(`${file}.pub`, watch);
  const base64 = /^\S+\s+(AAAA\S+)/.exec(line ?? "")?.[1];
  if (text === undefined && !base64) return undefined;
  const publicKey = base64 ? publicKeyOf(Buffer.from(base64, "base64")) : undefined;
  return { privateText, encrypted: privateText?.includes("ENCRYPTED") ?? false, publicKey };
}
