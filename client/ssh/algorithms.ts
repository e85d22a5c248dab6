// What ssh2 can speak. The lists are ours so that a configuration can be judged without loading ssh2.
import type { CipherAlgorithm, KexAlgorithm, MacAlgorithm, ServerHostKeyAlgorithm } from "ssh2";
import { remembered } from "./memo.ts";
import { matcherOf } from "./patterns.ts";
import type { Settings } from "./settings.ts";

export interface Algorithms {
  kex: KexAlgorithm[];
  cipher: CipherAlgorithm[];
  hmac: MacAlgorithm[];
  serverHostKey: ServerHostKeyAlgorithm[];
  userKey: ServerHostKeyAlgorithm[];
}

/** Applies a list in ssh_config's form: plain, or after `+`, `-` or `^`. `weak` ones are used only on request. */
function chooser<Name extends string>(usual: Name[], weak: Name[]): (list?: string) => Name[] {
  const chosen = new Map<string, Name[]>();
  const choose = (list: string): Name[] => {
    const patterns = list.replace(/^[-+^]/, "").split(",");
    const named = patterns.flatMap((pattern) => [...usual, ...weak].filter(matcherOf([pattern])));
    if (list.startsWith("-")) return usual.filter((name) => !named.includes(name));
    return [...new Set([...(list.startsWith("+") ? usual : []), ...named, ...(list.startsWith("^") ? usual : [])])];
  };
  return (list) => (list === undefined ? usual : remembered(chosen, list, () => choose(list)));
}

const kex = chooser<KexAlgorithm>(
  [
    "curve25519-sha256",
    "curve25519-sha256@libssh.org",
    "ecdh-sha2-nistp256",
    "ecdh-sha2-nistp384",
    "ecdh-sha2-nistp521",
    "diffie-hellman-group14-sha256",
    "diffie-hellman-group16-sha512",
    "diffie-hellman-group18-sha512",
    "diffie-hellman-group-exchange-sha256",
  ],
  ["diffie-hellman-group14-sha1", "diffie-hellman-group-exchange-sha1", "diffie-hellman-group1-sha1"],
);
const CHACHA = "chacha20-poly1305@openssh.com";
const cipher = chooser<CipherAlgorithm>(
  ["aes128-gcm@openssh.com", "aes256-gcm@openssh.com", "aes128-ctr", "aes192-ctr", "aes256-ctr", CHACHA],
  ["aes128-cbc", "aes192-cbc", "aes256-cbc", "3des-cbc"],
);
const hmac = chooser<MacAlgorithm>(
  [
    "hmac-sha2-256-etm@openssh.com",
    "hmac-sha2-512-etm@openssh.com",
    "hmac-sha1-etm@openssh.com",
    "hmac-sha2-256",
    "hmac-sha2-512",
    "hmac-sha1",
  ],
  ["hmac-md5", "hmac-sha1-96", "hmac-md5-96"],
);
const signature = chooser<ServerHostKeyAlgorithm>(
  ["ssh-ed25519", "ecdsa-sha2-nistp256", "ecdsa-sha2-nistp384", "ecdsa-sha2-nistp521", "rsa-sha2-512", "rsa-sha2-256"],
  ["ssh-rsa"],
);

export function algorithmsOf(settings: Settings): Algorithms {
  return {
    kex: kex(settings.text("kexalgorithms")),
    cipher: cipher(settings.text("ciphers")),
    hmac: hmac(settings.text("macs")),
    serverHostKey: signature(settings.text("hostkeyalgorithms")),
    userKey: signature(settings.text("pubkeyacceptedalgorithms")),
  };
}

/** The type of key that makes this kind of signature. */
export function keyTypeOf(algorithm: string): string {
  return algorithm.startsWith("rsa-sha2-") ? "ssh-rsa" : algorithm;
}
