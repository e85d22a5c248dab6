// Checks the broker's certificate. Handing the CA to Node instead makes it parse all its public roots first, which
// takes longer than the rest of a short run. The handshake has proved that the peer holds the certificate's key.
import { X509Certificate } from "node:crypto";

/** Every broker's certificate has this name, so a broker may be reached by any address. */
export const BROKER_TLS_NAME = "ctl-broker";

const fault = (code: string, message: string): Error => Object.assign(new Error(message), { code });

// Parsing costs as much as a handshake, and each connection asks twice about the same text.
let parsed: { pem: string; certificates: X509Certificate[] } | undefined;

export function certificatesIn(pem: string): X509Certificate[] {
  const blocks = pem.match(/-----BEGIN CERTIFICATE-----[^-]+-----END CERTIFICATE-----/g) ?? [];
  if (parsed?.pem !== pem) parsed = { pem, certificates: blocks.map((block) => new X509Certificate(block)) };
  return [...parsed.certificates];
}

/** Throws unless a CA in `caPem` has itself signed the certificate, for a broker, and both are valid now. */
export function checkBrokerCertificate(certificate: X509Certificate | undefined, caPem: string): void {
  const issuer = certificatesIn(caPem).find(
    (ca) => ca.ca && certificate?.checkIssued(ca) && certificate.verify(ca.publicKey),
  );
  if (!certificate || !issuer) throw fault("CERT_UNTRUSTED", "its certificate is signed by someone else");
  if (!certificate.checkHost(BROKER_TLS_NAME, { subject: "never", wildcards: false })) {
    throw fault("CERT_REJECTED", `its certificate lacks the name ${BROKER_TLS_NAME}`);
  }
  for (const { validFrom, validTo } of [certificate, issuer]) {
    if (!(Date.now() >= Date.parse(validFrom))) throw fault("CERT_NOT_YET_VALID", `it is valid from ${validFrom}`);
    if (!(Date.now() <= Date.parse(validTo))) throw fault("CERT_HAS_EXPIRED", `it expired on ${validTo}`);
  }
}
