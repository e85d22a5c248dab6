// The mailboxes and the barrier of one run. They live with the client, which alone knows when a rank has ended.
import type { Duplex } from "node:stream";
import { turnAway } from "../../proto/door.ts";
import { MessageError } from "./error.ts";
import type { Exchange } from "./exchange.ts";
import { Mailboxes } from "./mailboxes.ts";
import type { Message } from "./rank.ts";
import { serve } from "./serve.ts";
import { type Patience, Waits } from "./waits.ts";

const MAX_CONNECTIONS = 128;
// A rank that waits may have another process that is about to send.
const DEADLOCK_MS = 5000;
const RAISE_LIMIT = "give --fanout the number of nodes, and no --batch";

export class Hub {
  readonly count: number;
  readonly #mail = new Mailboxes();
  readonly #receivers = new Waits("no message came");
  readonly #barrier = new Waits("not every rank reached the barrier");
  /** Ranks whose oldest message is on its way. The next one waits, since this one may yet stay. */
  readonly #offered = new Set<number>();
  readonly #sockets = new Map<number, Set<Duplex>>();
  readonly #quiet = setTimeout(() => this.#breakDeadlock(), DEADLOCK_MS).unref();

  constructor(private readonly run: Exchange) {
    this.count = run.nodes.length;
  }

  accept(rank: number, socket: Duplex): void {
    const sockets = this.#sockets.get(rank) ?? new Set();
    if (sockets.size >= MAX_CONNECTIONS) {
      turnAway(socket, "full", "this rank has too many connections open");
      return;
    }
    this.#sockets.set(rank, sockets.add(socket));
    void serve(this, rank, socket).then(() => sockets.delete(socket));
  }

  send(from: number, ranks: readonly number[], body: Uint8Array): void {
    this.#quiet.refresh();
    const dead = ranks.find((rank) => this.run.ends.has(rank));
    if (dead !== undefined) throw new MessageError("dead", `nothing was sent: ${this.#endOf(dead)}`);
    this.#mail.put(ranks, { from, body });
    for (const rank of ranks) this.#offer(rank);
  }

  /** The message leaves the mailbox only once `deliver` has resolved. */
  async receive(rank: number, patience: Patience, deliver: (message: Message) => Promise<void>): Promise<void> {
    this.#quiet.refresh();
    const turn = this.#receivers.add(rank, patience);
    this.#offer(rank);
    await turn;
    try {
      const message = this.#mail.first(rank);
      if (!message) throw new MessageError("ended", "this rank has ended");
      await deliver(message);
      this.#mail.removeFirst(rank);
    } finally {
      this.#offered.delete(rank);
      this.#offer(rank);
    }
  }

  async barrier(rank: number, patience: Patience): Promise<void> {
    this.#quiet.refresh();
    const [dead] = this.run.ends.keys();
    if (dead !== undefined) throw this.#brokenBy(dead);
    if (this.run.heldBack > 0) {
      throw new MessageError("deadlock", `the barrier needs all ${this.count} ranks to run at once: ${RAISE_LIMIT}`);
    }
    const passed = this.#barrier.add(rank, patience);
    if (this.#barrier.size === this.count) for (const each of this.#barrier.ranks()) this.#barrier.wake(each);
    await passed;
  }

  ended(rank: number): void {
    this.#quiet.refresh();
    for (const socket of this.#sockets.get(rank) ?? []) socket.destroy();
    this.#sockets.delete(rank);
    this.#mail.clear(rank);
    if (this.#barrier.size > 0) this.#barrier.fail(this.#brokenBy(rank));
    if (this.run.ends.size === this.count - 1) for (const last of this.#receivers.ranks()) this.#offer(last);
  }

  close(): void {
    clearTimeout(this.#quiet);
    for (const sockets of this.#sockets.values()) for (const socket of sockets) socket.destroy();
  }

  #offer(rank: number): void {
    if (this.#offered.has(rank)) return;
    if (this.#mail.first(rank)) {
      if (this.#receivers.wake(rank)) this.#offered.add(rank);
    } else if (this.run.ends.size >= this.count - 1) {
      this.#receivers.fail(new MessageError("dead", "no message can come: no other rank is left"), [rank]);
    }
  }

  #breakDeadlock(): void {
    this.#quiet.refresh();
    const { ends, heldBack } = this.run;
    const waiting = new Set([...this.#receivers.endless(), ...this.#barrier.endless()]);
    if (waiting.size === 0 || waiting.size + ends.size + heldBack < this.count) return;
    const failed = [...ends].find(([, status]) => status !== "ok");
    if (!failed && heldBack === 0) return;
    const cause = failed ? this.#endOf(failed[0]) : `the others cannot start: ${RAISE_LIMIT}`;
    const error = new MessageError(failed ? "dead" : "deadlock", `every running rank is waiting, and ${cause}`);
    for (const waits of [this.#receivers, this.#barrier]) waits.fail(error);
  }

  #brokenBy(rank: number): MessageError {
    return new MessageError("dead", `the barrier cannot fill: ${this.#endOf(rank)}`);
  }

  #endOf(rank: number): string {
    return `rank ${rank} (${this.run.nodes[rank]}) has ended with the status ${this.run.ends.get(rank)}`;
  }
}
