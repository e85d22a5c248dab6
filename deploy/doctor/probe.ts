// What a broker shows to anyone, before it asks for a credential.
import type { X509Certificate } from "node:crypto";
import { once } from "node:events";
import { createConnection } from "node:net";
import { connect } from "node:tls";
import { CtlError } from "../../proto/errors.ts";
import { isRecord } from "../../proto/stored.ts";

export interface Greeting {
  version: string;
  certificate: X509Certificate;
}

const DEFAULT_PORT = 4222;
const TIMEOUT_MS = 5000;
const LONGEST_GREETING = 65_536;

export function splitAddress(address: string): { host: string; port: number } {
  const [, host = "", port] = /^(?:\w+:\/\/)?(\[.*\]|[^:]*)(?::(\d+))?$/.exec(address) ?? [];
  return { host: host.replace(/^\[|\]$/g, ""), port: Number(port ?? DEFAULT_PORT) };
}

function versionIn(greeting: string): string {
  let info: unknown;
  try {
    info = JSON.parse(/^INFO (.*)/.exec(greeting)?.[1] ?? "");
  } catch {
    // Reported below.
  }
  if (!isRecord(info) || typeof info.version !== "string") throw new CtlError("what listens there is no nats-server");
  if (!info.tls_required) throw new CtlError("it does not ask for TLS");
  return info.version;
}

/** Sends no credential, and trusts nothing: the caller judges the certificate. */
export async function probeBroker(address: string): Promise<Greeting> {
  const socket = createConnection(splitAddress(address));
  let timer: NodeJS.Timeout | undefined;
  const failure = new Promise<never>((_, reject) => {
    timer = setTimeout(() => reject(new CtlError(`no answer within ${TIMEOUT_MS / 1000} s`)), TIMEOUT_MS);
    socket.on("error", reject).on("close", () => reject(new CtlError("it hung up")));
  });
  const greet = async (): Promise<Greeting> => {
    let text = "";
    while (!text.includes("\n") && text.length < LONGEST_GREETING) text += String((await once(socket, "data"))[0]);
    const version = versionIn(text);
    const secured = connect({ socket, ca: [], rejectUnauthorized: false, minVersion: "TLSv1.3" });
    // An error before the handshake ends rejects the wait below, and a later one does not matter.
    secured.on("error", () => {});
    await once(secured, "secureConnect");
    const certificate = secured.getPeerX509Certificate();
    if (!certificate) throw new CtlError("it shows no certificate");
    // Or the broker would log a failed handshake.
    await new Promise<void>((resolve) => secured.end(resolve));
    return { version, certificate };
  };
  try {
    return await Promise.race([greet(), failure]);
  } finally {
    clearTimeout(timer);
    socket.destroy();
  }
}
