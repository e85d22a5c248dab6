// Makes one connection: socket, handshake and login. This is the part that loads ssh2.
import { once } from "node:events";
import { connect } from "node:net";
import type { Duplex } from "node:stream";
import { setTimeout as delay } from "node:timers/promises";
import ssh2, { type Algorithms, type VerifyCallback } from "ssh2";
import type { Prompter } from "../prompter.ts";
import { DialError } from "../shell/host.ts";
import { keyTypeOf } from "./algorithms.ts";
import { Backoff, saysBusy, turnedAway } from "./busy.ts";
import { Connection } from "./connection.ts";
import { Deadline } from "./deadline.ts";
import { cancelled, causeOf, dialErrorOf, Retry, tame, unlessCancelled } from "./failure.ts";
import { HostKeys } from "./host-keys.ts";
import { Identities } from "./identities.ts";
import { publicKeyOf } from "./key-file.ts";
import type { KnownHosts } from "./known-hosts.ts";
import { Login } from "./login.ts";
import { remembered } from "./memo.ts";
import { SharedPassword } from "./password.ts";
import type { Target } from "./target.ts";

export interface Leg {
  target: Target;
  through?: Connection;
  role: "node" | "gateway";
  /** The ssh-agent socket that sessions may ask to have forwarded. */
  sshAgent?: string;
  timeoutMs: number;
  signal: AbortSignal;
}

interface Attempt extends Leg {
  deadline: Deadline;
  preferred: string[];
}

async function openSocket({ target, through, signal }: Attempt): Promise<Duplex> {
  const { host, port, family, bindAddress } = target;
  if (through) {
    const tunnel = through.tunnel(host, port);
    return unlessCancelled(tunnel, signal).catch((error: unknown) => {
      tunnel.then((late) => late.destroy()).catch(() => {});
      throw error;
    });
  }
  const socket = connect({ host, port, family, localAddress: bindAddress, noDelay: true }).on("error", () => {});
  await once(socket, "connect", { signal }).catch((error: unknown) => {
    socket.destroy();
    throw error;
  });
  return socket;
}

function offerOf({ target, preferred }: Attempt): Algorithms {
  const { kex, cipher, hmac, serverHostKey } = target.algorithms;
  const rank = (name: string): number => (preferred.includes(keyTypeOf(name)) ? 0 : 1);
  return { kex, cipher, hmac, serverHostKey: serverHostKey.toSorted((a, b) => rank(a) - rank(b)), compress: ["none"] };
}

function hangUpError(said: string): DialError {
  if (said === "" || saysBusy(said)) return turnedAway();
  const [line = ""] = said.trim().split("\n");
  return new DialError(
    "unreachable",
    `what answers on that port is not sshd, or refuses us: "${tame(line).slice(0, 80)}"`,
  );
}

export class Connector {
  readonly #hostKeys: HostKeys;
  readonly #identities: Identities;
  readonly #passwords = new Map<string, SharedPassword>();
  readonly #open = new Set<Connection>();

  constructor(
    private readonly known: KnownHosts,
    private readonly prompter: Prompter,
  ) {
    this.#hostKeys = new HostKeys(known, prompter);
    this.#identities = new Identities(prompter);
  }

  forgetFailures(): void {
    this.#hostKeys.forgetAnswers();
    this.#identities.forgetFailures();
    for (const password of this.#passwords.values()) password.forgetFailures();
  }

  /** Nodes go before the gateways that carry their goodbyes. */
  endAll(): void {
    for (const connection of [...this.#open].reverse()) connection.end();
  }

  async connect(leg: Leg): Promise<Connection> {
    const deadline = new Deadline(Math.min(leg.timeoutMs || Infinity, leg.target.connectTimeoutMs ?? Infinity));
    const stop = new AbortController();
    const abort = (): void => stop.abort();
    const { signal } = stop;
    const backoff = new Backoff();
    let said: string | undefined;
    for (const source of [leg.signal, deadline.signal]) source.addEventListener("abort", abort);
    try {
      for (;;) {
        leg.signal.throwIfAborted();
        const attempt = { ...leg, signal, deadline, preferred: this.known.preferredTypes(leg.target) };
        try {
          return await this.#handshake(await openSocket(attempt), attempt);
        } catch (error) {
          if (!(error instanceof Retry)) throw error;
          said = error.said;
        }
        if (said === undefined) continue;
        const pause = backoff.pauseAfter(said);
        if (pause === undefined) throw hangUpError(said);
        await delay(pause, undefined, { signal });
      }
    } catch (error) {
      if (leg.signal.aborted) throw cancelled();
      if (!deadline.signal.aborted) throw dialErrorOf(error);
      if (said !== undefined) throw hangUpError(said);
      throw new DialError("unreachable", `no answer from sshd within ${deadline.milliseconds / 1000} s`);
    } finally {
      deadline.stop();
      leg.signal.removeEventListener("abort", abort);
    }
  }

  // A gateway's password is kept apart: it may differ, and nodes should not see it.
  #passwordFor({ target, role }: Leg): SharedPassword {
    const question = `Password for ${target.user} on the ${role}s: `;
    return remembered(this.#passwords, question, () => new SharedPassword(this.prompter, question));
  }

  #handshake(socket: Duplex, attempt: Attempt): Promise<Connection> {
    const { target, deadline, signal } = attempt;
    return new Promise((resolve, reject) => {
      const client = new ssh2.Client();
      const ending = new AbortController();
      const over = ending.signal;
      let heard = "";
      let hostKey: Buffer | undefined;
      const finish = (accepted: boolean): boolean => {
        if (over.aborted) return false;
        ending.abort(null);
        signal.removeEventListener("abort", fail);
        login.settle(accepted);
        return true;
      };
      const fail = (error: unknown): void => {
        if (!finish(false)) return;
        socket.destroy();
        reject(error);
      };
      const broke = (error: unknown): void => {
        if (!heard.includes("SSH-")) fail(new Retry(heard));
        else if (/authentication failures/i.test(causeOf(error))) fail(login.exhausted());
        // sshd's LoginGraceTime ran out while a person was thinking.
        else if (deadline.held) fail(new Retry(""));
        else fail(error);
      };
      const password = this.#passwordFor(attempt);
      const login = new Login({
        target,
        deadline,
        over,
        fail,
        password,
        identities: this.#identities,
        prompter: this.prompter,
      });
      const hostVerifier = (key: Buffer, verdict: VerifyCallback): void => {
        // Keys are exchanged again from time to time.
        if (hostKey) verdict(hostKey.equals(key));
        else
          this.#hostKeys
            .check(publicKeyOf(key), { target, deadline, over })
            .then((trust) => {
              hostKey = Buffer.from(key);
              login.doubtful = trust === "doubtful";
              if (!over.aborted) verdict(true);
            })
            .catch(fail);
      };
      signal.addEventListener("abort", fail);
      // After an agent's error ssh2 goes on to the next key.
      client.on("error", (error) => error.level === "agent" || broke(error));
      client.on("close", () => broke(new Error("the host hung up during the login")));
      client.on("change password", () => fail(login.expired()));
      client.on("ready", () => {
        if (!finish(true)) return;
        const connection: Connection = new Connection(client, socket, () => this.#open.delete(connection));
        this.#open.add(connection);
        resolve(connection);
      });
      client.connect({
        sock: socket,
        agent: attempt.sshAgent,
        username: target.user,
        algorithms: offerOf(attempt),
        readyTimeout: 0,
        keepaliveInterval: target.keepaliveMs,
        keepaliveCountMax: target.keepaliveCount,
        hostVerifier,
        authHandler: (offered, partialSuccess, next) => {
          login
            .next(offered, partialSuccess)
            .then((method) => over.aborted || next(method))
            .catch(fail);
        },
      });
      socket.prependListener("data", function listen(chunk: Buffer) {
        heard += chunk.toString("latin1", 0, 1024);
        if (heard.includes("SSH-") || heard.length > 65_536) socket.off("data", listen);
      });
      if (signal.aborted) fail(cancelled());
    });
  }
}
