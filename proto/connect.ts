import { setTimeout as delay } from "node:timers/promises";
import { AuthorizationError, type ConnectionOptions, type NatsConnection, TimeoutError } from "@nats-io/nats-core";
import { Backoff, retryDelay } from "./backoff.ts";
import { labelOf } from "./credential.ts";
import { codeOf, DeniedError, messageOf, UnavailableError } from "./errors.ts";
import type { Profile } from "./home.ts";
import { signerOf } from "./nkey.ts";
import { subjects } from "./subjects.ts";
import { connect } from "./transport.ts";

export interface ConnectOptions {
  /** For one attempt on one broker. */
  timeoutMs?: number;
  /** Keep trying while no broker can be reached, and call this whenever the reason changes. */
  waitForBroker?: (reason: string) => void;
  /** Over how long to spread attempts to reconnect, after the first. */
  spreadMs?: () => number;
}

const TIMEOUT_MS = 5000;
// After a restart, a broker has thousands of handshakes to do at once. Giving up early would only add to them.
const DAEMON_TIMEOUT_MS = 20_000;
// A dead broker is noticed one interval after the last of these pings: in 20 s at most.
const PINGS = { pingInterval: 5000, maxPingOut: 3 };
// With another broker to turn to, a frozen one is left sooner: after 6 s at most, and by a controller after 3.
const HASTY_PINGS = { pingInterval: 1500, maxPingOut: 3 };
const CONTROLLER_PINGS = { pingInterval: 750, maxPingOut: 3 };

/** The client library puts an overloaded broker's "authentication timeout" in the same class as a refusal. */
function isRefusal(error: unknown): boolean {
  return error instanceof AuthorizationError && !/timeout/i.test(error.message);
}

function explain(error: unknown, { servers, credential }: Profile, timeoutMs: number): DeniedError | UnavailableError {
  const address = servers.join(", ");
  const broker = `the broker at ${address}`;
  if (isRefusal(error)) {
    return new DeniedError(
      `${broker} refused the credential of the ${credential.role} ${credential.name}: ` +
        `it is ${credential.role === "token" ? "expired, " : ""}revoked, or from another cluster; ask an admin for a new one`,
    );
  }
  const code = codeOf(error) ?? codeOf(error instanceof Error ? error.cause : undefined) ?? "";
  let message = `cannot connect to ${broker}: ${messageOf(error) || code}`;
  if (error instanceof AuthorizationError) {
    message = `${broker} hung up before it had checked the credential: it is overloaded or stopping`;
  } else if (error instanceof TimeoutError) {
    message = `${broker} did not answer within ${timeoutMs / 1000} s: check its load, the address and any firewall`;
  } else if (code === "ECONNREFUSED") {
    message = `no broker listens at ${address}: start \`ctl broker\` there, or \`ctl dev up\` for a dev cluster`;
  } else if (code === "ENOTFOUND" || code === "EAI_AGAIN") {
    message = `cannot look up the name of ${broker}: check DNS, and "servers" in cluster.json`;
  } else if (code === "CERT_HAS_EXPIRED" || code === "CERT_NOT_YET_VALID") {
    message = `the certificate of ${broker} is not valid at this time (${messageOf(error)}): check this machine's clock`;
  } else if (/CERT|SIGNATURE/.test(code)) {
    message = `the CA in ca.pem does not vouch for ${broker} (${messageOf(error)}): is CTL_HOME another cluster's?`;
  } else if (/does not support 'tls'|unexpected response/.test(messageOf(error))) {
    message = `what listens at ${address} is not a ctl broker with TLS: check "servers" in cluster.json`;
  }
  return new UnavailableError(message, { cause: error });
}

function optionsOf({ servers, ca, caFile, credential }: Profile): ConnectionOptions {
  const { role, name, key, jwt, seed } = credential;
  const signer = signerOf("user", seed, key);
  return {
    ...(servers.length === 1 ? PINGS : role === "user" || role === "node" ? HASTY_PINGS : CONTROLLER_PINGS),
    servers,
    tls: { ca, caFile },
    name: labelOf(role, name),
    inboxPrefix: subjects.inbox(role, name),
    // The JWT names the key. A broker that reloads its configuration drops every client that has named it again.
    authenticator: (nonce = "") => ({ jwt, nkey: "", sig: signer.sign(nonce) }),
    maxReconnectAttempts: -1,
    ignoreAuthErrorAbort: true,
    ignoreClusterUpdates: true,
    noAsyncTraces: true,
  };
}

async function connectOnce(profile: Profile, timeout: number, spreadMs: () => number): Promise<NatsConnection> {
  let backoff = new Backoff(spreadMs);
  let refusal: Error | undefined;
  const reconnectDelayHandler = (): number => {
    // What is thrown here ends the reconnecting, and is what `closed()` resolves to.
    if (refusal) throw refusal;
    return backoff.wait(performance.now());
  };
  const bus = await connect({ ...optionsOf(profile), timeout, reconnectDelayHandler });
  const watch = async (): Promise<void> => {
    let refusals = 0;
    for await (const status of bus.status()) {
      if (status.type === "reconnecting") backoff.attempt(performance.now());
      else if (status.type === "reconnect") {
        backoff = new Backoff(spreadMs);
        refusals = 0;
      } else if (status.type === "error" && isRefusal(status.error) && ++refusals > 1) {
        refusal = explain(status.error, profile, timeout);
      }
    }
  };
  void watch();
  return bus;
}

/**
 * Connects over TLS, and from then on reconnects for ever. Only a refused credential ends that:
 * `closed()` then resolves to a `DeniedError`.
 */
export async function connectBus(profile: Profile, options: ConnectOptions = {}): Promise<NatsConnection> {
  const {
    waitForBroker,
    spreadMs = (): number => 0,
    timeoutMs = waitForBroker ? DAEMON_TIMEOUT_MS : TIMEOUT_MS,
  } = options;
  let reported = "";
  for (let failures = 0; ; failures++) {
    try {
      // Daemons outlive a replacement of the CA, so they read ca.pem again at each attempt.
      return await connectOnce(waitForBroker ? profile : { ...profile, caFile: undefined }, timeoutMs, spreadMs);
    } catch (error) {
      const failure = explain(error, profile, timeoutMs);
      if (!waitForBroker || failure instanceof DeniedError) throw failure;
      if (failure.message !== reported) waitForBroker(failure.message);
      reported = failure.message;
    }
    await delay(retryDelay(failures));
  }
}
