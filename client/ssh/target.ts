// One host's settings, as typed values with their tokens expanded.
import { createHash } from "node:crypto";
import { isIPv4, isIPv6, SocketAddress } from "node:net";
import { homedir, hostname, userInfo } from "node:os";
import { type Algorithms, algorithmsOf } from "./algorithms.ts";
import type { Setting } from "./config-file.ts";
import { type BlockIndex, Settings, UnreadableValue, wordOf } from "./settings.ts";

const USUAL_KEYS = ["id_rsa", "id_ecdsa", "id_ecdsa_sk", "id_ed25519", "id_ed25519_sk"];
const SYSTEM_KNOWN_HOSTS = ["/etc/ssh/ssh_known_hosts", "/etc/ssh/ssh_known_hosts2"];
const STRICTNESS = {
  yes: "yes",
  true: "yes",
  ask: "ask",
  "accept-new": "new",
  no: "no",
  off: "no",
  false: "no",
} as const;
const PUBKEY = { yes: true, true: true, unbound: true, no: false, false: false };
// ssh puts a hop into a shell line, where other characters would mean something.
const HOP = /^(?:ssh:\/\/)?(?:(\w[\w.@-]*)@)?(?:\[([\w.:]+)\]|(\w[\w.-]*))(?::(\d+))?$/;
// OpenSSH sends none unless asked, and would wait for a dead host for hours.
const KEEPALIVE_MS = 15_000;

export interface Address {
  name: string;
  user?: string;
  port?: number;
}

export interface Target {
  name: string;
  host: string;
  port: number;
  user: string;
  jumps: Address[];
  family: number;
  bindAddress?: string;
  connectTimeoutMs?: number;
  keepaliveMs: number;
  keepaliveCount: number;
  algorithms: Algorithms;
  leastRsaBits: number;
  batch: boolean;
  /** Ways to log in, in the order to try. */
  methods: string[];
  passwordPrompts: number;
  identityFiles: string[];
  identitiesOnly: boolean;
  agent?: string;
  /** The host's name in known_hosts, and the same without its port. */
  keyName: string;
  bareKeyName: string;
  strictness: (typeof STRICTNESS)[keyof typeof STRICTNESS];
  userKnownHosts: string[];
  knownHosts: string[];
  hashKnownHosts: boolean;
  settings: Settings;
}

let account: string | undefined;

function localUser(): string {
  try {
    account ??= userInfo().username;
  } catch {
    // In a container, the uid may have no entry in passwd.
    account = process.env.USER ?? process.env.LOGNAME ?? String(process.getuid?.());
  }
  return account;
}

/** A token that gives undefined is one that we cannot expand here. */
type Tokens = Record<string, () => string | undefined>;

function expand(text: string, tokens: Tokens, setting: Setting, variables: NodeJS.ProcessEnv = {}): string {
  return text.replace(/%(.?)|\$\{([^}]*)\}?/g, (whole, letter?: string, name?: string) => {
    const value = letter === undefined ? whole.endsWith("}") && variables[name ?? ""] : tokens[letter]?.();
    if (typeof value === "string") return value;
    throw new UnreadableValue(setting.place, `cannot expand ${whole} in "${text}"`);
  });
}

/** ssh rewrites an address such as 127.1 before it looks for the host's key, and for blocks in the final pass. */
function isRewritten(host: string): boolean {
  if (!host.includes(":")) return /^(0x[\da-f]+|\d+)(\.(0x[\da-f]+|\d+)){0,3}$/.test(host) && !isIPv4(host);
  const address = host.replace(/%.*/, "");
  return !isIPv6(address) || new SocketAddress({ address, family: "ipv6" }).address !== address;
}

function hostOf(name: string, settings: Settings): string {
  // What follows a % is an IPv6 zone, whose letter case matters.
  const lower = (host: string): string => host.replace(/^[^%]*/, (part) => part.toLowerCase());
  const given = settings.read("hostname", "a name, or an address in its usual form", (word, setting) => {
    const host = lower(expand(word, { "%": () => "%", h: () => name }, setting));
    return /^[\w.-]+$|:/.test(host) && !isRewritten(host) ? host : undefined;
  });
  return given ?? lower(name);
}

function jumpsOf(settings: Settings, tokens: Tokens): Address[] {
  const jumps = settings.read("proxyjump", "a list of [user@]host[:port]", (list, setting) => {
    const addresses: Address[] = [];
    for (const hop of list.toLowerCase() === "none" ? [] : expand(list, tokens, setting).split(",")) {
      const [, user, bracketed, plain, port] = HOP.exec(hop) ?? [];
      const name = bracketed ?? plain;
      if (!name || Number(port) > 65_535 || Number(port) === 0) return undefined;
      addresses.push({ name, user, port: port ? Number(port) : undefined });
    }
    return addresses;
  });
  return jumps ?? [];
}

/** Tokens and variables in it are expanded from OpenSSH 10.0 on, and are plain text before. */
function userOf(settings: Settings): string | undefined {
  return settings.read("user", "a name without tokens or variables", (word) =>
    /%|\$\{/.test(word) ? undefined : word,
  );
}

function pathsOf(setting: Setting, tokens: Tokens, variables?: NodeJS.ProcessEnv): string[] {
  return setting.values.flatMap((text) => {
    if (text.toLowerCase() === "none") return [];
    const [tilde = "", owner] = /^~([^/]*)/.exec(text) ?? [];
    if (owner && owner !== localUser()) throw new UnreadableValue(setting.place, `cannot expand ${tilde} in "${text}"`);
    return (tilde && homedir()) + expand(text.slice(tilde.length), tokens, setting, variables);
  });
}

function methodsOf(settings: Settings): string[] {
  const allowed = new Map([
    ["publickey", settings.choice("pubkeyauthentication", PUBKEY) ?? true],
    ["keyboard-interactive", settings.flag("kbdinteractiveauthentication") ?? true],
    ["password", settings.flag("passwordauthentication") ?? true],
  ]);
  const order = settings.text("preferredauthentications")?.split(",") ?? [...allowed.keys()];
  return order.filter((method) => allowed.get(method));
}

export function resolveTarget(blocks: BlockIndex, address: Address): Target {
  const { name } = address;
  const settings = new Settings();
  blocks.firstPass(name, settings);
  const host = hostOf(name, settings);
  blocks.finalPass(host, settings);
  const port = address.port ?? settings.number("port", 1, 65_535) ?? 22;
  const user = address.user ?? userOf(settings) ?? localUser();
  const alias = settings.text("hostkeyalias")?.toLowerCase();
  const ofTarget: Tokens = { h: () => host, n: () => name, p: () => String(port), r: () => user };
  const jumps = jumpsOf(settings, ofTarget);
  const tokens: Tokens = {
    ...ofTarget,
    "%": () => "%",
    k: () => alias ?? name,
    d: homedir,
    u: localUser,
    i: () => String(process.getuid?.()),
    l: hostname,
    L: () => hostname().replace(/\..*/, ""),
    // Newer versions hash the jump host too.
    C: () =>
      jumps.length > 0 ? undefined : createHash("sha1").update(`${hostname()}${host}${port}${user}`).digest("hex"),
  };
  const paths = (setting: Setting): string[] => pathsOf(setting, tokens, process.env);
  const listed = (key: string, read = paths): string[] | undefined => {
    const setting = settings.first.get(key);
    return setting && read(setting);
  };
  const inHome = (names: string[]): string[] => names.map((file) => `${homedir()}/.ssh/${file}`);
  const agentVariable = /^(?:\$(\w+)|(SSH_AUTH_SOCK))$/.exec(settings.text("identityagent") ?? "SSH_AUTH_SOCK");
  const userKnownHosts = listed("userknownhostsfile") ?? inHome(["known_hosts", "known_hosts2"]);
  // ssh expands nothing but the tilde in these.
  const systemKnownHosts = listed("globalknownhostsfile", (setting) => pathsOf(setting, {})) ?? SYSTEM_KNOWN_HOSTS;
  const namedKeys = settings.identityFiles.flatMap((setting) => paths({ ...setting, values: [wordOf(setting)] }));
  return {
    name,
    host,
    port,
    user,
    jumps,
    family: settings.choice("addressfamily", { any: 0, inet: 4, inet6: 6 }) ?? 0,
    bindAddress: settings.text("bindaddress"),
    connectTimeoutMs: settings.milliseconds("connecttimeout") || undefined,
    keepaliveMs: settings.milliseconds("serveraliveinterval") ?? KEEPALIVE_MS,
    keepaliveCount: Math.max(1, settings.number("serveralivecountmax") ?? 3),
    algorithms: algorithmsOf(settings),
    leastRsaBits: settings.number("requiredrsasize") ?? 1024,
    batch: settings.flag("batchmode") ?? false,
    methods: methodsOf(settings),
    passwordPrompts: settings.number("numberofpasswordprompts") ?? 3,
    identityFiles: settings.identityFiles.length > 0 ? [...new Set(namedKeys)] : inHome(USUAL_KEYS),
    identitiesOnly: settings.flag("identitiesonly") ?? false,
    agent: agentVariable ? process.env[agentVariable[1] ?? "SSH_AUTH_SOCK"] : listed("identityagent")?.[0],
    keyName: alias ?? (port === 22 ? host : `[${host}]:${port}`),
    bareKeyName: alias ?? host,
    strictness: settings.choice("stricthostkeychecking", STRICTNESS) ?? "ask",
    userKnownHosts,
    knownHosts: [...userKnownHosts, ...systemKnownHosts],
    hashKnownHosts: settings.flag("hashknownhosts") ?? false,
    settings,
  };
}
