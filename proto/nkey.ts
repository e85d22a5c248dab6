// NATS's text form of Ed25519 keys, over node:crypto. The nkeys package does its arithmetic in JavaScript, which is
// too slow for each start of the CLI and for minting thousands of credentials.
import { createHmac, createPrivateKey, generateKeyPair, type KeyObject, sign } from "node:crypto";
import { promisify } from "node:util";

const ALPHABET = "ABCDEFGHIJKLMNOPQRSTUVWXYZ234567";
/** A key's text starts with the letter for its kind; a seed's with S and that letter. */
const LETTERS = { operator: "O", account: "A", user: "U" };
const KEY_BYTES = 32;

export type KeyKind = keyof typeof LETTERS;

export interface KeyPair {
  key: string;
  seed: string;
}

export interface Signer {
  key: string;
  /** The signature in base64url. */
  sign(text: string): string;
}

/** CRC-16/XMODEM, low byte first. */
function checksumOf(bytes: Uint8Array): Buffer {
  let crc = 0;
  for (const byte of bytes) {
    crc ^= byte << 8;
    for (let bit = 0; bit < 8; bit++) crc = (crc << 1) ^ (crc & 0x8000 ? 0x11021 : 0);
  }
  return Buffer.of(crc & 0xff, crc >> 8);
}

/** Cuts a run of `from`-bit numbers into `to`-bit numbers, and pads the last with zeros. */
function regroup(values: Iterable<number>, from: number, to: number): number[] {
  const groups: number[] = [];
  let held = 0;
  let bits = 0;
  for (const value of values) {
    held = (held << from) | value;
    for (bits += from; bits >= to; bits -= to) groups.push((held >> (bits - to)) & (2 ** to - 1));
    held &= 2 ** bits - 1;
  }
  if (bits > 0) groups.push(held << (to - bits));
  return groups;
}

function bytesOf(text: string): Buffer {
  const digits = [...text].map((letter) => ALPHABET.indexOf(letter));
  return Buffer.from(regroup(digits, 5, 8));
}

function encode(letters: string, payload: Uint8Array): string {
  const body = Buffer.concat([bytesOf(letters), payload]);
  const digits = regroup(Buffer.concat([body, checksumOf(body)]), 8, 5);
  return digits.map((digit) => ALPHABET[digit]).join("");
}

function decode(letters: string, text: string): Buffer | undefined {
  if (!/^[A-Z2-7]{56,58}$/.test(text)) return undefined;
  const payload = bytesOf(text).subarray(letters.length, letters.length + KEY_BYTES);
  return encode(letters, payload) === text ? payload : undefined;
}

export function isKey(kind: KeyKind, text: string): boolean {
  return decode(LETTERS[kind], text) !== undefined;
}

export function isSeed(kind: KeyKind, text: string): boolean {
  return decode(`S${LETTERS[kind]}`, text) !== undefined;
}

export async function generateKeys(kind: KeyKind): Promise<KeyPair> {
  const { privateKey } = await promisify(generateKeyPair)("ed25519");
  const { d = "", x = "" } = privateKey.export({ format: "jwk" });
  return {
    key: encode(LETTERS[kind], Buffer.from(x, "base64url")),
    seed: encode(`S${LETTERS[kind]}`, Buffer.from(d, "base64url")),
  };
}

/** A seed that only the holder of `secret` can work out, and that is the same each time for one `label`. */
export function deriveSeed(kind: KeyKind, secret: string, label: string): string {
  return encode(`S${LETTERS[kind]}`, createHmac("sha256", secret).update(label).digest());
}

// What precedes the 32 secret bytes in the PKCS #8 form of an Ed25519 key (RFC 8410).
const PKCS8_HEADER = Buffer.from("302e020100300506032b657004220420", "hex");

function privateKeyOf(secret: Buffer, key: string | undefined, kind: KeyKind): KeyObject {
  const x = key && decode(LETTERS[kind], key)?.toString("base64url");
  try {
    const jwk = { kty: "OKP", crv: "Ed25519", d: secret.toString("base64url"), x };
    if (x) return createPrivateKey({ key: jwk, format: "jwk" });
  } catch {
    // The key is not this seed's. Whoever checks a signature says so.
  }
  return createPrivateKey({ key: Buffer.concat([PKCS8_HEADER, secret]), format: "der", type: "pkcs8" });
}

/** `seed` must have passed `isSeed`. Given its public `key`, OpenSSL needs none of its slow decoders. */
export function signerOf(kind: KeyKind, seed: string, key?: string): Signer {
  const secret = decode(`S${LETTERS[kind]}`, seed);
  if (!secret) throw new TypeError(`not the seed of a key of the kind "${kind}"`);
  const privateKey = privateKeyOf(secret, key, kind);
  return {
    key: key ?? encode(LETTERS[kind], Buffer.from(privateKey.export({ format: "jwk" }).x ?? "", "base64url")),
    sign: (text) => sign(null, Buffer.from(text), privateKey).toString("base64url"),
  };
}
