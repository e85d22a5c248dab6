// A logged-in ssh2 client, behind streams that always finish and never throw.
import { Duplex, PassThrough, type Readable, Writable } from "node:stream";
import type { Client, ClientChannel, ExecOptions } from "ssh2";
import type { Relay } from "../messages/relay.ts";
import { type Channel, DialError, type Extras } from "../shell/host.ts";
import { Deadline } from "./deadline.ts";
import { causeOf } from "./failure.ts";

const ADMINISTRATIVELY_PROHIBITED = 1;

function ignore(): void {}

function outputOf(source: Readable): PassThrough {
  const output = source.on("error", ignore).pipe(new PassThrough());
  // The window is shared: a stream that nobody wants any more must not hold up the other.
  return output.on("error", ignore).on("close", () => source.resume());
}

/** ssh2 never finishes a write to a closed channel. Here, input that nobody will read is dropped. */
function inputOf(channel: ClientChannel, closed: Promise<unknown>): Writable {
  let pending: (() => void) | undefined;
  let open = true;
  const finish = (): void => {
    const done = pending;
    pending = undefined;
    done?.();
  };
  void closed.then(() => {
    open = false;
    finish();
  });
  return new Writable({
    write(chunk: Buffer, _, done) {
      pending = done;
      if (open && channel.writable) channel.write(chunk, finish);
      else finish();
    },
    final(done) {
      channel.end();
      done();
    },
  }).on("error", ignore);
}

function outputIsComplete({ incoming }: ClientChannel): boolean {
  return typeof incoming === "object" && incoming !== null && "state" in incoming && incoming.state !== "open";
}

export class Connection {
  /** Set once the connection is over. */
  lost: DialError | undefined;
  readonly #watchers = new Set<(error: DialError) => void>();
  readonly #relays = new Map<string, Relay>();
  #ending = false;

  constructor(
    private readonly client: Client,
    private readonly socket: Duplex,
    private readonly onLost: () => void,
  ) {
    client.on("error", (error) => this.#lose(causeOf(error)));
    client.on("unix connection", ({ socketPath }, accept, reject) => {
      const relay = this.#relays.get(socketPath);
      if (relay) relay.greet(this.#socketOf(accept()));
      else reject();
    });
    for (const event of ["end", "close"]) socket.prependListener(event, () => this.#lose("the host closed it"));
  }

  get busy(): boolean {
    return this.#watchers.size > 0;
  }

  get usable(): boolean {
    return !this.lost && !this.#ending;
  }

  end(): void {
    if (!this.lost) this.client.end();
    this.#lose("ctl closed it");
  }

  endWhenIdle(): void {
    this.#ending = true;
    if (!this.busy) this.end();
  }

  #lose(cause: string): void {
    if (this.lost) return;
    this.lost = new DialError("unreachable", `connection lost: ${cause}`);
    for (const watcher of [...this.#watchers]) watcher(this.lost);
    this.socket.destroy();
    this.onLost();
  }

  #watch(watcher: (error: DialError) => void): () => void {
    this.#watchers.add(watcher);
    return () => {
      this.#watchers.delete(watcher);
      if (this.#ending) this.endWhenIdle();
    };
  }

  /** A host that opens no session within `timeoutMs` is not used again. */
  exec(line: string, { terminal, opening, relay }: Extras, agentForward: boolean, timeoutMs: number): Promise<Channel> {
    const pty = terminal && { term: terminal.term, cols: terminal.columns, rows: terminal.rows, width: 0, height: 0 };
    // ssh2 documents `agentForward`, but its types lack it.
    const options: ExecOptions & { agentForward: boolean } = { pty, agentForward };
    return new Promise((resolve, reject) => {
      if (this.lost) throw this.lost;
      const deadline = new Deadline(timeoutMs);
      const unwatch = this.#watch((error) => {
        deadline.stop();
        reject(error);
      });
      deadline.signal.addEventListener("abort", () => {
        reject(new DialError("unreachable", `sshd opened no session within ${timeoutMs / 1000} s`));
        this.endWhenIdle();
        unwatch();
      });
      this.client.exec(line, options, (error, channel) => {
        deadline.stop();
        if (deadline.signal.aborted) return void (error || channel.close());
        if (error) reject(this.lost ?? new DialError("unreachable", `sshd refused a session: ${causeOf(error)}`));
        // At once: the exit status may be in the same packet.
        else resolve(this.#session(channel, relay));
        if (!error && opening) channel.write(opening);
        unwatch();
      });
    });
  }

  /** Nothing waits for the answer: sshd takes requests in order, and the node's shell sees whether the socket is there. */
  #forward(relay: Relay): void {
    if (this.lost || !this.socket.writable) return;
    this.#relays.set(relay.path, relay);
    this.client.openssh_forwardInStreamLocal(relay.path, (error) => error && this.#relays.delete(relay.path));
  }

  #unforward({ path }: Relay): void {
    if (!this.#relays.delete(path) || this.lost || !this.socket.writable) return;
    this.client.openssh_unforwardInStreamLocal(path, ignore);
  }

  #session(channel: ClientChannel, relay: Relay | undefined): Channel {
    let exitCode: number | null = null;
    let exited = false;
    let settle: (error?: DialError) => void = ignore;
    const closed: Channel["closed"] = new Promise((resolve) => {
      const unwatch = this.#watch((error) => settle(exited && outputIsComplete(channel) ? undefined : error));
      settle = (error) => {
        resolve(error ? { exitCode: null, error } : { exitCode });
        unwatch();
      };
    });
    channel.on("close", () => settle());
    channel.on("exit", (code: number | null) => {
      [exited, exitCode] = [true, code];
    });
    const [stdout, stderr] = [outputOf(channel), outputOf(channel.stderr)];
    const destroy = (): void => {
      if (relay) this.#unforward(relay);
      channel.close();
      for (const [source, output] of [
        [channel, stdout],
        [channel.stderr, stderr],
      ] as const) {
        source.unpipe().resume();
        output.end();
      }
      settle();
    };
    const forward = (): void => relay && this.#forward(relay);
    const resize = (columns: number, rows: number): void => {
      if (!this.lost) channel.setWindow(rows, columns, 0, 0);
    };
    return { stdin: inputOf(channel, closed), stdout, stderr, closed, destroy, resize, forward };
  }

  /** A TCP connection that this host makes for us. It has its own window, so a stall holds up no other. */
  tunnel(host: string, port: number): Promise<Duplex> {
    return new Promise((resolve, reject) => {
      if (this.lost) throw this.lost;
      this.client.forwardOut("127.0.0.1", 0, host, port, (error, channel) => {
        if (!error) return resolve(this.#socketOf(channel));
        const prohibited = "reason" in error && error.reason === ADMINISTRATIVELY_PROHIBITED;
        const advice = "the gateway forbids forwarding: see its AllowTcpForwarding and PermitOpen";
        reject(this.lost ?? (prohibited ? new DialError("unreachable", advice) : error));
      });
    });
  }

  // ssh2's channel has a destroy() that waits for the peer, and a dead peer never answers.
  #socketOf(channel: Duplex & { close(): void }): Duplex {
    const socket = new Duplex({
      allowHalfOpen: false,
      read: () => channel.resume(),
      write: (chunk: Buffer, _, done) => channel.write(chunk, () => done()),
      destroy(error, done) {
        unwatch();
        channel.close();
        channel.resume();
        done(error);
      },
    }).on("error", ignore);
    const unwatch = this.#watch(() => socket.destroy(new Error("the gateway went away")));
    channel.on("data", (chunk: Buffer) => socket.destroyed || socket.push(chunk) || channel.pause());
    channel.on("error", ignore).on("end", () => socket.push(null));
    return socket.on("end", () => socket.destroy());
  }
}
