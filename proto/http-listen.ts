// Holds a daemon's port. The HTTP code is loaded by the first connection, since most agents never get one.
import { once } from "node:events";
import { createServer, type Socket } from "node:net";
import type { Logger } from "pino";
import { CtlError, codeOf, messageOf } from "./errors.ts";
import type { Route } from "./http.ts";
import type { Endpoint } from "./http-endpoint.ts";

/** Past `maxConnections`, new ones are closed, so that callers cannot use up the daemon's files. */
export async function listen(endpoint: Endpoint, maxConnections: number, route: Route, log: Logger): Promise<void> {
  const { host, port } = endpoint;
  let loading: Promise<(socket: Socket) => void> | undefined;
  const server = createServer({ pauseOnConnect: true, allowHalfOpen: true, noDelay: true }, (socket) => {
    socket.on("error", () => socket.destroy());
    loading ??= import("./http.ts").then(({ httpAcceptor }) => httpAcceptor(endpoint, route, log));
    loading
      .then((accept) => accept(socket))
      .catch((error) => {
        log.error(`cannot serve metrics: ${messageOf(error)}`);
        loading = undefined;
        socket.destroy();
      });
  });
  server.maxConnections = maxConnections;
  try {
    await once(server.listen(port, host), "listening");
  } catch (error) {
    const cause = codeOf(error) === "EADDRINUSE" ? "another program has that port" : messageOf(error);
    throw new CtlError(`cannot serve metrics on ${host} port ${port} (${cause}): change --metrics`);
  }
  server.on("error", (error) => log.warn(`metrics port: ${error.message}`)).unref();
  log.info({ host, port }, "serving metrics");
}
