import { createPrivateKey, webcrypto, type X509Certificate } from "node:crypto";
import { isIP } from "node:net";
import { BROKER_TLS_NAME } from "../proto/vouch.ts";

/** In PEM form, as are those of `Certificates`. */
export interface Ca {
  ca: string;
  caKey: string;
}

export interface Certificates extends Ca {
  broker: string;
  brokerKey: string;
}

const ALGORITHM = { name: "ECDSA", namedCurve: "P-256", hash: "SHA-256" };
const DAY_MS = 86_400_000;
const LIFETIME_DAYS = 20 * 365;
// So that a node whose clock is behind accepts a new certificate.
const BACKDATE_DAYS = 7;

async function loadX509(): Promise<typeof import("@peculiar/x509")> {
  // x509 fails to load without this polyfill.
  await import("reflect-metadata");
  return import("@peculiar/x509");
}

async function newKeys(): Promise<{ keys: webcrypto.CryptoKeyPair; pem: string }> {
  const keys = await webcrypto.subtle.generateKey(ALGORITHM, true, ["sign", "verify"]);
  const der = await webcrypto.subtle.exportKey("pkcs8", keys.privateKey);
  return { keys, pem: `${(await loadX509()).PemConverter.encode(der, "PRIVATE KEY")}\n` };
}

function termsOf(days: number): { notBefore: Date; notAfter: Date; signingAlgorithm: typeof ALGORITHM } {
  return {
    notBefore: new Date(Date.now() - BACKDATE_DAYS * DAY_MS),
    notAfter: new Date(Date.now() + days * DAY_MS),
    signingAlgorithm: ALGORITHM,
  };
}

async function selfSign(name: string, keys: webcrypto.CryptoKeyPair): Promise<string> {
  const x509 = await loadX509();
  const ca = await x509.X509CertificateGenerator.createSelfSigned({
    ...termsOf(LIFETIME_DAYS),
    name,
    keys,
    extensions: [
      new x509.BasicConstraintsExtension(true, 0, true),
      new x509.KeyUsagesExtension(x509.KeyUsageFlags.keyCertSign, true),
      await x509.SubjectKeyIdentifierExtension.create(keys.publicKey),
    ],
  });
  return `${ca.toString("pem")}\n`;
}

function importKey(pem: string): Promise<webcrypto.CryptoKey> {
  const der = createPrivateKey(pem).export({ type: "pkcs8", format: "der" });
  return webcrypto.subtle.importKey("pkcs8", der, ALGORITHM, false, ["sign"]);
}

export async function makeCa(name: string): Promise<Ca> {
  const { keys, pem } = await newKeys();
  return { ca: await selfSign(`CN=${name}`, keys), caKey: pem };
}

/** A new lifetime for the same name and key, so that the old and the new copy vouch for the same certificates. */
export async function prolong({ ca, caKey }: Ca): Promise<Ca> {
  const old = new (await loadX509()).X509Certificate(ca);
  const publicKey = await webcrypto.subtle.importKey("spki", old.publicKey.rawData, ALGORITHM, true, ["verify"]);
  return { ca: await selfSign(old.subject, { publicKey, privateKey: await importKey(caKey) }), caKey };
}

/** Makes a key and a certificate for brokers that are reached as `hosts`. */
export async function certify({ ca, caKey }: Ca, hosts: string[], days = LIFETIME_DAYS): Promise<Certificates> {
  const x509 = await loadX509();
  const { keys, pem } = await newKeys();
  const issuer = new x509.X509Certificate(ca);
  const broker = await x509.X509CertificateGenerator.create({
    ...termsOf(days),
    subject: `CN=${BROKER_TLS_NAME}`,
    issuer: issuer.subject,
    publicKey: keys.publicKey,
    signingKey: await importKey(caKey),
    extensions: [
      new x509.BasicConstraintsExtension(false, undefined, true),
      new x509.KeyUsagesExtension(x509.KeyUsageFlags.digitalSignature, true),
      new x509.ExtendedKeyUsageExtension([x509.ExtendedKeyUsage.serverAuth, x509.ExtendedKeyUsage.clientAuth]),
      new x509.SubjectAlternativeNameExtension(
        [BROKER_TLS_NAME, ...hosts].map((value) => ({ type: isIP(value) ? "ip" : "dns", value })),
      ),
      await x509.AuthorityKeyIdentifierExtension.create(issuer.publicKey),
    ],
  });
  return { ca, caKey, broker: `${broker.toString("pem")}\n`, brokerKey: pem };
}

/** The names and addresses that a broker's certificate was made for. */
export function hostsIn(certificate: X509Certificate | undefined): string[] {
  const names = [...(certificate?.subjectAltName ?? "").matchAll(/(?:DNS|IP Address):([^,]+)/g)];
  return names.map(([, name = ""]) => name).filter((name) => name !== BROKER_TLS_NAME);
}

/** Makes a CA, and a certificate for brokers that are reached as `hosts`. */
export async function makeCertificates(hosts: string[], caName = "ctl cluster CA"): Promise<Certificates> {
  return certify(await makeCa(caName), hosts);
}
