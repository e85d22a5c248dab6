// One host's settings, as typed values with their tokens expanded.
import { createHash } from "node:crypto";
import { homedir, hostname, userInfo } from "node:os";
import { UsageError } from "../../proto/errors.ts";
import { type Algorithms, algorithmsOf } from "./algorithms.ts";
import { type BlockIndex, Settings } from "./settings.ts";

const USUAL_KEYS = ["rsa", "ecdsa", "ecdsa_sk", "ed25519", "ed25519_sk"].map((type) => `~/.ssh/id_${type}`);
const STRICTNESS = {
  yes: "yes",
  true: "yes",
  ask: "ask",
  "accept-new": "new",
  no: "no",
  off: "no",
  false: "no",
} as const;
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

type Tokens = Record<string, () => string>;

function expand(text: string, tokens: Tokens, place = "ssh configuration"): string {
  return text.replace(/%(.?)|\$\{(\w+)\}/g, (whole, letter?: string, variable?: string) => {
    const value = variable ? process.env[variable] : letter === "%" ? "%" : tokens[letter ?? ""]?.();
    if (value === undefined) throw new UsageError(`${place}: cannot expand ${whole} in "${text}"`);
    return value;
  });
}

function jumpsOf(settings: Settings, tokens: Tokens): Address[] {
  const list = settings.text("proxyjump");
  if (list === undefined || list.toLowerCase() === "none") return [];
  const hops = expand(list, tokens, settings.first.get("proxyjump")?.place).split(",");
  return hops.map((hop) => {
    const [, user, bracketed, plain, port] =
      /^(?:ssh:\/\/)?(?:(.+)@)?(?:\[(.+)\]|([^:/]+))(?::(\d+))?\/?$/.exec(hop) ?? [];
    const name = bracketed ?? plain;
    if (!name || Number(port) > 65_535) throw settings.invalid("proxyjump", "a list of [user@]host[:port]");
    return { name, user, port: port ? Number(port) : undefined };
  });
}

function methodsOf(settings: Settings): string[] {
  const allowed = new Map([
    ["publickey", !/^(no|false)$/i.test(settings.text("pubkeyauthentication") ?? "")],
    ["keyboard-interactive", settings.flag("kbdinteractiveauthentication") ?? true],
    ["password", settings.flag("passwordauthentication") ?? true],
  ]);
  const order = settings.text("preferredauthentications")?.split(",") ?? [...allowed.keys()];
  return order.filter((method) => allowed.get(method));
}

export function resolveTarget(blocks: BlockIndex, address: Address): Target {
  const { name } = address;
  const settings = new Settings();
  blocks.apply(name, settings, false);
  const given = settings.first.get("hostname");
  const host = (given ? expand(given.values[0] ?? "", { h: () => name }, given.place) : name).replace(
    /^[^%]*/,
    (part) =>
      // What follows a % is an IPv6 zone, whose letter case matters.
      part.toLowerCase(),
  );
  if (blocks.hasFinal) blocks.apply(host, settings, true);
  const port = address.port ?? settings.number("port", 1, 65_535) ?? 22;
  const user = address.user ?? settings.text("user") ?? localUser();
  const alias = settings.text("hostkeyalias")?.toLowerCase();
  const tokens: Tokens = {
    h: () => host,
    n: () => name,
    p: () => String(port),
    r: () => user,
    k: () => alias ?? name,
    d: homedir,
    u: localUser,
    i: () => String(process.getuid?.()),
    l: hostname,
    L: () => hostname().replace(/\..*/, ""),
    C: () => createHash("sha1").update(`${hostname()}${host}${port}${user}`).digest("hex"),
  };
  const paths = (texts: string[], place?: string): string[] =>
    texts
      .filter((text) => text.toLowerCase() !== "none")
      .map((text) =>
        expand(
          text.replace(/^~([^/]*)/, (all, who) => (!who || who === localUser() ? "%d" : all)),
          tokens,
          place,
        ),
      );
  const pathsOf = (key: string, usual: string[]): string[] =>
    paths(settings.first.get(key)?.values ?? usual, settings.first.get(key)?.place);
  const agentVariable = /^(?:\$(\w+)|(SSH_AUTH_SOCK))$/.exec(settings.text("identityagent") ?? "SSH_AUTH_SOCK");
  const userKnownHosts = pathsOf("userknownhostsfile", ["~/.ssh/known_hosts", "~/.ssh/known_hosts2"]);
  const systemKnownHosts = pathsOf("globalknownhostsfile", ["/etc/ssh/ssh_known_hosts", "/etc/ssh/ssh_known_hosts2"]);
  const namedKeys = settings.identityFiles.flatMap(({ values, place }) => paths(values, place));
  return {
    name,
    host,
    port,
    user,
    jumps: jumpsOf(settings, tokens),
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
    identityFiles: settings.identityFiles.length > 0 ? [...new Set(namedKeys)] : paths(USUAL_KEYS),
    identitiesOnly: settings.flag("identitiesonly") ?? false,
    agent: agentVariable ? process.env[agentVariable[1] ?? "SSH_AUTH_SOCK"] : pathsOf("identityagent", [])[0],
    keyName: alias ?? (port === 22 ? host : `[${host}]:${port}`),
    bareKeyName: alias ?? host,
    strictness: settings.choice("stricthostkeychecking", STRICTNESS) ?? "ask",
    userKnownHosts,
    knownHosts: [...userKnownHosts, ...systemKnownHosts],
    hashKnownHosts: settings.flag("hashknownhosts") ?? false,
    settings,
  };
}
