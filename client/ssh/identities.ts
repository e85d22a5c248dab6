// The user's keys, in files and in ssh-agent. Each file is read, and unlocked, once for all nodes.
import { createPrivateKey, type KeyObject, sign } from "node:crypto";
import ssh2, { type ParsedKey } from "ssh2";
import type { Prompter } from "../prompter.ts";
import { keyTypeOf } from "./algorithms.ts";
import type { Deadline } from "./deadline.ts";
import { isShortRsa, type KeyFile, publicKeyOf, readKeyFile } from "./key-file.ts";
import { FileCache, remembered } from "./memo.ts";
import type { Target } from "./target.ts";

const PASSPHRASE_TRIES = 3;
const DIGESTS: Record<string, string> = {
  "ecdsa-sha2-nistp256": "sha256",
  "ecdsa-sha2-nistp384": "sha384",
  "ecdsa-sha2-nistp521": "sha512",
  "ssh-rsa": "sha1",
};

export interface Identity {
  label: string;
  publicKey: ParsedKey;
  /** Called only once a host has said that it accepts the key. Rejects with the reason why it cannot be used. */
  sign(data: Buffer, hash?: "sha1" | "sha256" | "sha512"): Promise<Buffer>;
}

interface Unlocked {
  parsed: ParsedKey;
  secret: KeyObject;
}

function parse(text: string, passphrase?: string): ParsedKey | undefined {
  const parsed = ssh2.utils.parseKey(text, passphrase);
  return parsed instanceof Error ? undefined : parsed;
}

function unlock(text: string, passphrase?: string): Unlocked | undefined {
  try {
    if (text.includes("BEGIN OPENSSH")) {
      const parsed = parse(text, passphrase);
      return parsed && { parsed, secret: createPrivateKey(parsed.getPrivatePEM()) };
    }
    // ssh2 does not read PKCS#8.
    const secret = createPrivateKey({ key: text, passphrase: passphrase ?? "" });
    const parsed = parse(
      secret.export({ format: "pem", type: secret.asymmetricKeyType === "rsa" ? "pkcs1" : "sec1" }).toString(),
    );
    return parsed && { parsed, secret };
  } catch {
    // A wrong passphrase and a damaged file look the same here; the caller knows which it can be.
    return undefined;
  }
}

function listAgent(socket: string): Promise<Identity[]> {
  const agent = new ssh2.OpenSSHAgent(socket);
  const identityOf = (publicKey: ParsedKey): Identity => ({
    label: "ssh-agent",
    publicKey,
    sign: (data, hash) =>
      new Promise((resolve, reject) => {
        agent.sign(publicKey, data, hash === "sha1" ? {} : { hash }, (_, signature) =>
          signature ? resolve(signature) : reject(new Error("ssh-agent refused to sign")),
        );
      }),
  });
  // Like ssh, go on without an agent that has gone.
  return new Promise((resolve) =>
    agent.getIdentities((_, keys) => resolve((keys ?? []).flatMap((key) => ("type" in key ? identityOf(key) : [])))),
  );
}

export class Identities {
  readonly #files = new FileCache((path, watch) => {
    const file = readKeyFile(path, watch);
    return file && { ...file, parsed: file.publicKey && parse(`${file.publicKey.type} ${file.publicKey.base64}`) };
  });
  /** By the text of the private key. */
  readonly #unlocked = new Map<string | undefined, Promise<Unlocked | undefined>>();
  readonly #locked = new Set<string | undefined>();

  constructor(private readonly prompter: Prompter) {}

  forgetFailures(): void {
    for (const text of this.#locked) this.#unlocked.delete(text);
    this.#locked.clear();
  }

  /** In OpenSSH's order: configured keys that the agent holds, its other keys, then the remaining files. */
  async *of(target: Target, deadline: Deadline, problems: Set<string>): AsyncGenerator<Identity> {
    const types = target.algorithms.userKey.map(keyTypeOf);
    for await (const identity of this.#all(target, deadline, problems)) {
      const key = publicKeyOf(identity.publicKey.getPublicSSH());
      if (types.includes(key.type) && !isShortRsa(key, target.leastRsaBits)) yield identity;
      else problems.add(`the configuration rules out the ${key.type} key of ${identity.label}`);
    }
  }

  async *#all(target: Target, deadline: Deadline, problems: Set<string>): AsyncGenerator<Identity> {
    const { agent } = target;
    const held = agent ? await listAgent(agent) : [];
    const files = target.identityFiles.flatMap((path) => {
      const file = this.#files.get(path);
      const inAgent = held.find(
        ({ publicKey }) => publicKey.getPublicSSH().toString("base64") === file?.publicKey?.base64,
      );
      return file ? [{ path, file, inAgent }] : [];
    });
    yield* new Set([...files.flatMap(({ inAgent }) => inAgent ?? []), ...(target.identitiesOnly ? [] : held)]);
    for (const { path, file, inAgent } of files) {
      if (inAgent) continue;
      const problem = file.encrypted
        ? `${path} needs its passphrase (try ssh-add)`
        : `${path} is not a usable private key`;
      const open = async (): Promise<Unlocked | undefined> => {
        if (file.encrypted && target.batch) return undefined;
        // A prompter that fails has nobody to ask.
        const unlocking = remembered(this.#unlocked, file.privateText, () =>
          this.#unlock(path, file).catch(() => undefined),
        );
        const key = await deadline.excluding(unlocking);
        if (!key) this.#locked.add(file.privateText);
        return key;
      };
      const publicKey = file.parsed ?? (file.publicKey ? undefined : (await open())?.parsed);
      if (!publicKey) {
        problems.add(problem);
        continue;
      }
      yield {
        label: path,
        publicKey,
        async sign(data, hash) {
          const key = await open();
          if (!key) throw new Error(problem);
          return sign(hash ?? DIGESTS[publicKey.type], data, key.secret);
        },
      };
    }
  }

  async #unlock(path: string, { privateText, encrypted }: KeyFile): Promise<Unlocked | undefined> {
    if (!privateText) return undefined;
    if (!encrypted) return unlock(privateText);
    for (let tries = 0; tries < PASSPHRASE_TRIES; tries++) {
      const passphrase = await this.prompter.secret(`${tries > 0 ? "Wrong passphrase. " : ""}Passphrase for ${path}: `);
      if (!passphrase) break;
      const key = unlock(privateText, passphrase);
      if (key) return key;
    }
    return undefined;
  }
}
