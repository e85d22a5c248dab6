import { webcrypto } from "node:crypto";
import { isIP } from "node:net";
import { BROKER_TLS_NAME } from "../proto/vouch.ts";

/** All in PEM form. */
export interface Certificates {
  ca: string;
  caKey: string;
  broker: string;
  brokerKey: string;
}

const ALGORITHM = { name: "ECDSA", namedCurve: "P-256", hash: "SHA-256" };
const DAY_MS = 86_400_000;
const LIFETIME_DAYS = 20 * 365;
// So that a node whose clock is behind accepts a new certificate.
const BACKDATE_DAYS = 7;

/** Makes a CA, and a certificate for brokers that are reached as `hosts`. */
export async function makeCertificates(hosts: string[], caName = "ctl cluster CA"): Promise<Certificates> {
  // x509 fails to load without this polyfill.
  await import("reflect-metadata");
  const x509 = await import("@peculiar/x509");
  const { subtle } = webcrypto;
  const caKeys = await subtle.generateKey(ALGORITHM, true, ["sign", "verify"]);
  const brokerKeys = await subtle.generateKey(ALGORITHM, true, ["sign", "verify"]);
  const pemOf = async (key: webcrypto.CryptoKey): Promise<string> =>
    `${x509.PemConverter.encode(await subtle.exportKey("pkcs8", key), "PRIVATE KEY")}\n`;
  const terms = {
    notBefore: new Date(Date.now() - BACKDATE_DAYS * DAY_MS),
    notAfter: new Date(Date.now() + LIFETIME_DAYS * DAY_MS),
    signingAlgorithm: ALGORITHM,
  };
  const ca = await x509.X509CertificateGenerator.createSelfSigned({
    ...terms,
    name: `CN=${caName}`,
    keys: caKeys,
    extensions: [
      new x509.BasicConstraintsExtension(true, 0, true),
      new x509.KeyUsagesExtension(x509.KeyUsageFlags.keyCertSign, true),
      await x509.SubjectKeyIdentifierExtension.create(caKeys.publicKey),
    ],
  });
  const broker = await x509.X509CertificateGenerator.create({
    ...terms,
    subject: `CN=${BROKER_TLS_NAME}`,
    issuer: ca.subject,
    publicKey: brokerKeys.publicKey,
    signingKey: caKeys.privateKey,
    extensions: [
      new x509.BasicConstraintsExtension(false, undefined, true),
      new x509.KeyUsagesExtension(x509.KeyUsageFlags.digitalSignature, true),
      new x509.ExtendedKeyUsageExtension([x509.ExtendedKeyUsage.serverAuth, x509.ExtendedKeyUsage.clientAuth]),
      new x509.SubjectAlternativeNameExtension(
        [BROKER_TLS_NAME, ...hosts].map((value) => ({ type: isIP(value) ? "ip" : "dns", value })),
      ),
      await x509.AuthorityKeyIdentifierExtension.create(caKeys.publicKey),
    ],
  });
  return {
    ca: `${ca.toString("pem")}\n`,
    caKey: await pemOf(caKeys.privateKey),
    broker: `${broker.toString("pem")}\n`,
    brokerKey: await pemOf(brokerKeys.privateKey),
  };
}
