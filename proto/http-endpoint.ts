// Where a daemon serves HTTP, and what guards it there.
import { readFileSync } from "node:fs";
import { isIP } from "node:net";
import { createSecureContext } from "node:tls";
import { codeOf, messageOf, UsageError } from "./errors.ts";
import { readText } from "./stored.ts";

const MIN_TOKEN_LENGTH = 16;

export interface EndpointFlags {
  metrics?: string;
  metricsCert?: string;
  metricsKey?: string;
  metricsTokenFile?: string;
}

export interface Endpoint {
  host: string;
  port: number;
  tls?: { cert: Buffer; key: Buffer };
  token?: string;
}

export function isLoopback(host: string): boolean {
  return host.toLowerCase() === "localhost" || host === "::1" || (isIP(host) === 4 && host.startsWith("127."));
}

function parseAddress(text: string): Endpoint {
  const [, bracketed, plain, digits] = /^(?:(?:\[([\da-f:.]+)\]|([\w.-]+)):)?(\d{1,5})$/i.exec(text.trim()) ?? [];
  const port = Number(digits);
  if (!(port >= 1 && port <= 65_535)) {
    throw new UsageError(`--metrics takes [HOST:]PORT, such as 9464 or 0.0.0.0:9464, not ${JSON.stringify(text)}`);
  }
  const host = bracketed ?? plain ?? "localhost";
  // A resolver could give this name any address.
  return { host: host.toLowerCase() === "localhost" ? "127.0.0.1" : host, port };
}

function read<Content>(flag: string, file: string, reader: (file: string) => Content): Content {
  try {
    // First as bytes, so that the error is the system's own.
    readFileSync(file);
    return reader(file);
  } catch (error) {
    throw new UsageError(`cannot read ${flag} ${file}: ${codeOf(error) ?? messageOf(error)}`);
  }
}

function readToken(file: string): string {
  const token = read("--metrics-token-file", file, readText).trim();
  if (token.length >= MIN_TOKEN_LENGTH && /^[!-~]+$/.test(token)) return token;
  throw new UsageError(
    `${file} must hold one token of at least ${MIN_TOKEN_LENGTH} ASCII characters without spaces: try \`openssl rand -hex 32\``,
  );
}

function readTls(certFile: string | undefined, keyFile: string | undefined): Endpoint["tls"] {
  if (!certFile && !keyFile) return undefined;
  if (!certFile || !keyFile) throw new UsageError("--metrics-cert and --metrics-key go together");
  const cert = Buffer.from(read("--metrics-cert", certFile, readText));
  const key = Buffer.from(read("--metrics-key", keyFile, readText));
  try {
    if (cert.length === 0 || key.length === 0) throw new Error("a file is empty");
    createSecureContext({ cert, key });
  } catch (error) {
    throw new UsageError(`${certFile} and ${keyFile} are not a PEM certificate and its key: ${messageOf(error)}`);
  }
  return { cert, key };
}

/** Undefined if the daemon is to open no port. */
export function endpointOf(flags: EndpointFlags): Endpoint | undefined {
  const { metrics, metricsCert, metricsKey, metricsTokenFile } = flags;
  if (!metrics) {
    if (metricsCert || metricsKey || metricsTokenFile)
      throw new UsageError("add --metrics [HOST:]PORT to serve metrics");
    return undefined;
  }
  const { host, port } = parseAddress(metrics);
  if (!isLoopback(host) && !(metricsCert && metricsKey && metricsTokenFile)) {
    throw new UsageError(
      `${host} is not a loopback address, so metrics need TLS and a token there: add --metrics-cert, --metrics-key and --metrics-token-file`,
    );
  }
  const token = metricsTokenFile ? readToken(metricsTokenFile) : undefined;
  return { host, port, tls: readTls(metricsCert, metricsKey), token };
}
