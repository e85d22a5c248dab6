// A process's own end of the messages of its run.
import { once } from "node:events";
import { connect, type Socket } from "node:net";
import { codeOf, messageOf } from "../../proto/errors.ts";
import { CODES, MessageError } from "./error.ts";
import { checkLength, Lines, LONGEST_TIMEOUT_MS } from "./lines.ts";

export { MessageError, type MessageErrorCode } from "./error.ts";

/** What `Rank.receive` gives. */
export interface Message {
  /** The sender's rank. */
  from: number;
  body: Uint8Array;
}

/** This process's place in the run that started it. Calls may overlap, and fail with a `MessageError`. */
export interface Rank {
  /** From 0, in node-set order. */
  readonly rank: number;
  /** The number of ranks in the run. */
  readonly count: number;
  /**
   * Puts up to 1 MiB in the mailbox of a rank, a list, a set such as `"0-3,7"`, or `"all"` the others. Messages arrive
   * once, in the order of the calls. If one destination is invalid, dead or full, none gets the message.
   */
  send(to: number | readonly number[] | string, body: Uint8Array | string): Promise<void>;
  /** Takes the oldest message for this rank, or waits for one. */
  receive(options?: { timeoutMs?: number }): Promise<Message>;
  /** Waits until every rank is waiting here. */
  barrier(options?: { timeoutMs?: number }): Promise<void>;
  /** Lets earlier sends finish. Waits in progress, and later calls, fail as `ended`. */
  close(): Promise<void>;
}

const NO_RUN = "this process is in no run: start it with ctl run, and keep CTL_MSG_SOCKET and CTL_MSG_TOKEN";
const NO_SOCKET =
  "this node has no socket for messages: it needs a writable /tmp and, over ssh, an sshd that allows remote " +
  "forwarding (AllowStreamLocalForwarding, AllowTcpForwarding) and no port forwarding in the system ssh's configuration";

/** One connection, which carries one request at a time. */
class Link {
  readonly socket: Socket;
  readonly lines: Lines;

  constructor(path: string) {
    this.socket = connect({ path });
    this.lines = new Lines(this.socket);
  }

  async greet(token: string): Promise<number[]> {
    await once(this.socket, "connect").catch((error: unknown) => {
      const gone = ["ENOENT", "ECONNREFUSED"].includes(codeOf(error) ?? "");
      if (gone) throw new MessageError("ended", "the run has ended");
      throw new MessageError("unavailable", `cannot reach the run: ${messageOf(error)}`);
    });
    return this.ask(`HELLO ${token}`);
  }

  /** Returns the numbers after `OK`. */
  async ask(line: string, body?: Uint8Array): Promise<number[]> {
    this.socket.write(Buffer.concat([Buffer.from(`${line}\n`), ...(body ? [body] : [])]));
    const [answer, ...words] = await this.lines.words();
    if (answer === "OK") return words.map(Number);
    throw new MessageError(CODES.find((code) => code === words[0]) ?? "unavailable", words.slice(1).join(" "));
  }
}

function waiting(verb: string, timeoutMs = Number.POSITIVE_INFINITY): string {
  if (!(timeoutMs >= 0)) throw new MessageError("invalid", `${timeoutMs} is not a timeout`);
  return timeoutMs > LONGEST_TIMEOUT_MS ? verb : `${verb} ${Math.ceil(timeoutMs)}`;
}

/** Joins the run that started this process. It need not be closed for the process to exit. */
export async function joinRun(): Promise<Rank> {
  const { CTL_MSG_SOCKET: path = "", CTL_MSG_TOKEN: token = "" } = process.env;
  if (!token || !path) throw new MessageError("unavailable", token ? NO_SOCKET : NO_RUN);
  const idle: Link[] = [];
  const open = new Set<Link>();
  let place: number[] = [];
  let sending: Promise<unknown> = Promise.resolve();
  let closed = false;

  function checkOpen(): void {
    if (closed) throw new MessageError("ended", "this rank has been closed");
  }

  async function dial(): Promise<Link> {
    const link = new Link(path);
    place = await link.greet(token).catch((error: unknown) => {
      link.socket.destroy();
      throw error;
    });
    open.add(link);
    return link;
  }

  async function using<Result>(use: (link: Link) => Promise<Result>): Promise<Result> {
    checkOpen();
    const link = idle.pop() ?? (await dial());
    link.socket.ref();
    try {
      checkOpen();
      return await use(link);
    } finally {
      if (closed) link.socket.destroy();
      idle.push(link);
      link.socket.unref();
    }
  }

  await using(async () => {});
  const [rank = 0, count = 0] = place;
  return {
    rank,
    count,
    async send(to, body) {
      const bytes = Buffer.from(body);
      checkLength(bytes.length);
      if (!/^[!-~]+$/.test(`${to}`)) throw new MessageError("invalid", `${JSON.stringify(to)} is not a set of ranks`);
      const sent = sending.then(() => using((link) => link.ask(`SEND ${to} ${bytes.length}`, bytes)));
      // The caller is told; the next send only waits its turn.
      sending = sent.catch(() => {});
      await sent;
    },
    receive: (options) =>
      using(async (link) => {
        const [from = 0, length = 0] = await link.ask(waiting("RECV", options?.timeoutMs));
        const body = await link.lines.body(length);
        // From here on the message is ours, so `close` must not cut the connection.
        open.delete(link);
        await link.ask("ACK").finally(() => open.add(link));
        return { from, body };
      }),
    async barrier(options) {
      await sending;
      await using((link) => link.ask(waiting("BARRIER", options?.timeoutMs)));
    },
    async close() {
      await sending;
      closed = true;
      for (const { socket } of open) socket.destroy();
    },
  };
}
