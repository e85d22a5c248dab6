// What a host's configuration asks for that only the system's ssh can do.
import { existsSync, readFileSync } from "node:fs";
import type { Setting } from "./config-file.ts";
import { readKeyFile } from "./key-file.ts";
import type { KnownHosts } from "./known-hosts.ts";
import { FileCache, type Watch } from "./memo.ts";
import { matcherOf } from "./patterns.ts";
import type { Target } from "./target.ts";

export interface Gap {
  reason: string;
  /** Going on without it could reach another host, or trust one that the user does not. */
  unsafe: boolean;
}

const words = (text: string): Set<string> => new Set(text.trim().split(/\s+/));

const IMPLEMENTED = words(`
  addressfamily batchmode bindaddress ciphers connecttimeout globalknownhostsfile hashknownhosts hostkeyalgorithms
  hostkeyalias hostname identitiesonly identityagent ignoreunknown kbdinteractiveauthentication kexalgorithms macs
  numberofpasswordprompts passwordauthentication port preferredauthentications proxyjump pubkeyacceptedalgorithms
  pubkeyauthentication requiredrsasize serveralivecountmax serveraliveinterval stricthostkeychecking user
  userknownhostsfile`);
// These concern interactive logins, tuning, or a feature that another option must turn on.
const IRRELEVANT = words(`
  addkeystoagent canonicaldomains canonicalizefallbacklocal canonicalizemaxdots canonicalizepermittedcnames
  casignaturealgorithms channeltimeout cipher clearallforwardings compression compressionlevel connectionattempts
  controlpersist dynamicforward enableescapecommandline enablesshkeysign escapechar exitonforwardfailure fingerprinthash
  forkafterauthentication forwardx11 forwardx11timeout forwardx11trusted gatewayports gssapiclientidentity
  gssapidelegatecredentials gssapikexalgorithms gssapirenewalforcesrekey gssapiserveridentity gssapitrustdns
  hostbasedacceptedalgorithms hostbasedkeytypes ipqos kbdinteractivedevices localcommand localforward loglevel logverbose
  obscurekeystroketiming permitlocalcommand permitremoteopen protocol proxyusefdpass rekeylimit remotecommand
  remoteforward requesttty rhostsrsaauthentication rsaauthentication securitykeyprovider sendenv sessiontype stdinnull
  streamlocalbindmask streamlocalbindunlink syslogfacility tag tcpkeepalive tunneldevice updatehostkeys usekeychain
  useroaming versionaddendum visualhostkey warnweakcrypto xauthlocation
  fallbacktorsh keepalive rhostsauthentication useprivilegedport usersh`);
// Without these a login may fail or be less convenient, but it goes to the right host.
const SAFE_TO_OMIT = words(`
  certificatefile checkhostip controlmaster controlpath forwardagent gssapiauthentication gssapikeyexchange
  hostbasedauthentication match nohostauthenticationforlocalhost pkcs11provider setenv verifyhostkeydns`);
// The values that turn off an option which is not safe to omit. ssh knows these, so IgnoreUnknown does not cover them.
const OFF = new Map([
  ["bindinterface", []],
  ["canonicalizehostname", ["no", "false"]],
  ["knownhostscommand", ["none"]],
  ["proxycommand", ["none"]],
  ["refuseconnection", []],
  ["revokedhostkeys", ["none"]],
  ["tunnel", ["no", "false"]],
]);

function hasKerberosCache(): boolean {
  const uid = String(process.getuid?.());
  const read = (file: string): string => (existsSync(file) ? readFileSync(file, "utf8") : "");
  const named = process.env.KRB5CCNAME;
  if (named) return !/^(FILE:|\/)/.test(named) || existsSync(named.replace(/^FILE:/, ""));
  if (existsSync(`/tmp/krb5cc_${uid}`)) return true;
  try {
    // A KCM cache cannot be seen from outside, so a realm that uses one counts.
    const kcm = existsSync("/run/.heim_org.h5l.kcm-socket") && /^\s*default_realm\b/m.test(read("/etc/krb5.conf"));
    return kcm || read("/proc/keys").includes("krb_ccache");
  } catch {
    // A cache that we may not look at is not ours.
    return false;
  }
}

function keyGap(file: string, watch: Watch): string | undefined {
  watch(`${file}-cert.pub`);
  if (existsSync(`${file}-cert.pub`)) return `the certificate ${file}-cert.pub`;
  const type = readKeyFile(file, watch)?.publicKey?.type;
  if (type?.includes("-cert-")) return `the certificate ${file}`;
  return type?.startsWith("sk-") ? `the security key ${file}` : undefined;
}

export class Gaps {
  readonly #keys = new FileCache(keyGap);
  #kerberos: boolean | undefined;

  constructor(private readonly knownHosts: KnownHosts) {}

  *of(target: Target): Generator<Gap> {
    const { settings } = target;
    for (const { doubt, setting } of settings.undecided) {
      if (!IRRELEVANT.has(setting.key)) yield { reason: doubt, unsafe: !SAFE_TO_OMIT.has(setting.key) };
    }
    for (const setting of settings.first.values()) {
      if (!this.#matters(setting)) continue;
      const { key, keyword, place } = setting;
      const ignored = !OFF.has(key) && matcherOf(settings.text("ignoreunknown")?.toLowerCase().split(",") ?? [])(key);
      yield { reason: `${keyword} at ${place}`, unsafe: !SAFE_TO_OMIT.has(key) && !ignored };
    }
    if (Object.values(target.algorithms).some((list) => list.length === 0)) {
      yield { reason: "a list of algorithms that only OpenSSH has", unsafe: true };
    }
    for (const file of target.methods.includes("publickey") ? target.identityFiles : []) {
      const reason = this.#keys.get(file);
      if (reason) yield { reason, unsafe: false };
    }
    const authority = this.knownHosts.authorityFor(target);
    if (authority) yield { reason: `@cert-authority at ${authority}`, unsafe: false };
  }

  #matters({ key, values, own }: Setting): boolean {
    if (IMPLEMENTED.has(key) || IRRELEVANT.has(key)) return false;
    const off = SAFE_TO_OMIT.has(key) ? ["no", "false", "none"] : OFF.get(key);
    if (off?.includes(values.join(" ").toLowerCase())) return false;
    if (!key.startsWith("gssapi") || own) return true;
    // One look serves a whole loop over the nodes, and a later kinit is still seen.
    if (this.#kerberos === undefined) queueMicrotask(() => (this.#kerberos = undefined));
    this.#kerberos ??= hasKerberosCache();
    return this.#kerberos;
  }
}
