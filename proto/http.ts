// The read-only HTTP server of both daemons.
import { createHash, timingSafeEqual } from "node:crypto";
import { createServer, type IncomingMessage, type ServerResponse } from "node:http";
import type { Socket } from "node:net";
import type { Logger } from "pino";
import { messageOf } from "./errors.ts";
import { type Endpoint, isLoopback } from "./http-endpoint.ts";

export interface Page {
  /** 200 if absent. */
  status?: number;
  type?: keyof typeof TYPES;
  body: string;
}

/** `host` is the address by which the caller reached the daemon. Undefined gives a 404. */
export type Route = (path: string, host: string) => Promise<Page | undefined>;

const TYPES = {
  text: "text/plain; charset=utf-8",
  metrics: "text/plain; version=0.0.4; charset=utf-8",
  json: "application/json",
};
const LIMITS = {
  headersTimeout: 10_000,
  requestTimeout: 10_000,
  // Longer than the usual scrape intervals, which saves a TLS handshake for each.
  keepAliveTimeout: 75_000,
};

const digest = (text: string): Buffer => createHash("sha256").update(text).digest();

function refusal({ token }: Endpoint, { headers, method }: IncomingMessage): Page | undefined {
  const [, bracketed, plain] = /^(?:\[([\da-f:.]+)\]|([\w.-]{1,253}))(?::\d{1,5})?$/i.exec(headers.host ?? "") ?? [];
  const host = bracketed ?? plain;
  if (!host) return { status: 400, body: "the Host header is malformed\n" };
  if (token === undefined) {
    // A web page can point a name of its own at loopback, and would then be allowed to read the answer.
    if (!isLoopback(host)) return { status: 403, body: "use 127.0.0.1 or localhost as the host\n" };
  } else if (!timingSafeEqual(digest(/^Bearer +(\S+)$/i.exec(headers.authorization ?? "")?.[1] ?? ""), digest(token))) {
    return { status: 401, body: "send the bearer token of --metrics-token-file\n" };
  }
  return method === "GET" || method === "HEAD" ? undefined : { status: 405, body: "only GET and HEAD are served\n" };
}

function send(response: ServerResponse, { status = 200, type = "text", body }: Page): void {
  response.writeHead(status, {
    "Content-Type": TYPES[type],
    "Content-Length": Buffer.byteLength(body),
    "X-Content-Type-Options": "nosniff",
    ...(status === 401 && { "WWW-Authenticate": "Bearer" }),
    ...(status === 405 && { Allow: "GET, HEAD" }),
    ...([400, 401, 403, 405].includes(status) && { Connection: "close" }),
  });
  response.end(body);
}

/** Returns the function that serves one paused connection. */
export async function httpAcceptor(endpoint: Endpoint, route: Route, log: Logger): Promise<(socket: Socket) => void> {
  const pageFor = async (request: IncomingMessage): Promise<Page> => {
    const [path = ""] = (request.url ?? "").split("?");
    try {
      const page = refusal(endpoint, request) ?? (await route(path, request.headers.host ?? ""));
      return page ?? { status: 404, body: "no such page: try /metrics\n" };
    } catch (error) {
      log.error({ err: error }, "an HTTP request failed");
      return { status: 500, body: `${messageOf(error)}\n` };
    }
  };
  const { tls } = endpoint;
  const server = tls
    ? (await import("node:https")).createServer({ ...LIMITS, ...tls, handshakeTimeout: LIMITS.headersTimeout })
    : createServer(LIMITS);
  server.on("request", async (request, response) => send(response, await pageFor(request)));
  // Node starts to enforce the time limits on this event, and this server has no port of its own.
  server.emit("listening");
  return (socket) => {
    if (socket.destroyed) return;
    server.emit("connection", socket);
    if (!tls) socket.resume();
  };
}
