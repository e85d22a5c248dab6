import { isIP } from "node:net";
import type { Link } from "../../proto/link.ts";
import { wire } from "../../proto/messages.ts";
import { chunkLimit, MAX_RELAY_WINDOW, MIN_WINDOW } from "../../proto/pacing.ts";
import { FRAMING_BYTES, FrameReader } from "../../proto/relay-frame.ts";
import { release } from "../../proto/release.ts";
import { Receiver } from "../../proto/stream.ts";
import { Downstream, TICKET_BYTES } from "./downstream.ts";
import { holdFreedMemory } from "./heap.ts";
import { Upstream } from "./upstream.ts";

// How long an upstream may withhold a frame. Deeper nodes wait longer, so that only those next to a fault leave.
const PATIENCE_MS = 1000;
const PATIENCE_PER_LEVEL_MS = 500;
const DEEPEST = 20;
// Below these are the ports of system services, to which a node must not be able to lead another.
const [FIRST_PORT, LAST_PORT] = [1024, 65_535];

export interface RelayHost {
  link: Link;
  /** Where the broker has the frames. */
  subject: string;
  /** Whether this agent may have connections with other nodes. */
  direct: boolean;
  send(packet: wire.ToClient.$Properties): void;
  deliver(chunk: wire.Chunk, consumed: () => void): void;
  answer(ack: wire.Ack): void;
}

/** A run's input when it comes as frames: from another node while that works, and from the broker otherwise. */
export class Relay {
  readonly #window: number;
  readonly #reader: FrameReader | undefined;
  readonly #receiver: Receiver;
  readonly #freeMemory = holdFreedMemory();
  #downstream: Downstream | undefined;
  #upstream: Upstream | undefined;
  /** Set while the frames come from the broker. */
  #unsubscribe: (() => void) | undefined;
  #patienceMs = PATIENCE_MS;
  #starving: NodeJS.Timeout | undefined;
  #placed = false;
  #received = 0;
  #over = false;

  constructor(
    terms: wire.RelayTerms,
    private readonly host: RelayHost,
  ) {
    this.#window = Math.min(MAX_RELAY_WINDOW, Math.max(MIN_WINDOW, terms.window));
    this.#reader = FrameReader.of(terms);
    this.#receiver = new Receiver(this.#window, (chunk, consumed) => this.#deliver(chunk, consumed), host.answer);
    this.#subscribe();
    void this.#offer();
  }

  async #offer(): Promise<void> {
    const { server_id: broker = "", client_ip: address = "" } = this.host.link.bus.info ?? {};
    if (!this.host.direct || !isIP(address)) return this.host.send({ relayPost: new wire.RelayPost() });
    this.#downstream = new Downstream(2 * this.#window);
    const port = await this.#downstream.listen(address);
    this.host.send({ relayPost: { broker, address, port, ticket: this.#downstream.ticket } });
  }

  #subscribe(): void {
    this.#unsubscribe ??= this.host.link.listen(this.host.subject, (_, frame) => this.#fromBroker(frame));
  }

  receive({ frame, relayPlace }: wire.ToAgent): void {
    if (frame.length > 0) this.#fromBroker(frame);
    if (relayPlace) this.#place(new wire.RelayPlace(relayPlace));
  }

  /** Only the run's user can publish to this node, so the signature is not checked. */
  #fromBroker({ buffer, byteOffset, length }: Uint8Array): void {
    this.#take(Buffer.from(buffer, byteOffset, length), () => {});
  }

  #take(frame: Buffer, done: () => void): void {
    const chunk = this.#reader?.read(frame);
    const before = this.#received;
    if (chunk) this.#receiver.accept(chunk);
    if (this.#received > before) this.#downstream?.send(frame, done);
  }

  #deliver(chunk: wire.Chunk, consumed: () => void): void {
    this.#received = chunk.seq;
    this.#over ||= chunk.end;
    this.#stopStarving();
    this.host.deliver(chunk, () => {
      release([chunk.data]);
      consumed();
    });
  }

  #place({ upstream, depth, downstream }: wire.RelayPlace): void {
    if (this.#placed || this.#over || !this.#downstream) return;
    this.#placed = true;
    this.#downstream.expect(downstream);
    this.#patienceMs += Math.min(depth, DEEPEST) * PATIENCE_PER_LEVEL_MS;
    const post = new wire.RelayPost(upstream ?? {});
    if (!isIP(post.address) || post.port < FIRST_PORT || post.port > LAST_PORT || post.ticket.length !== TICKET_BYTES) {
      this.host.send({ relayPlaced: true });
      return;
    }
    this.#upstream = new Upstream(post, chunkLimit(this.#window) + FRAMING_BYTES, {
      linked: () => {
        this.#unsubscribe?.();
        this.#unsubscribe = undefined;
        this.host.send({ relayPlaced: true });
      },
      frame: (frame) => {
        if (this.#reader?.isSigned(frame)) this.#take(frame, () => release([frame]));
        else this.#leaveUpstream();
      },
      closed: () => this.#leaveUpstream(),
    });
  }

  #leaveUpstream(): void {
    this.#upstream?.close();
    this.#stopStarving();
    if (this.#over) return;
    if (this.#unsubscribe) this.host.send({ relayPlaced: true });
    else {
      this.#subscribe();
      this.#receiver.expect(this.#received + 1);
    }
  }

  /** The client's heartbeat named its last chunk. It may have overtaken frames that are on their way from node to node. */
  expect(sent: number): void {
    if (this.#unsubscribe || this.#over || sent <= this.#received) {
      this.#receiver.expect(sent);
      return;
    }
    this.#receiver.expect(this.#received);
    this.#starving ??= setTimeout(() => this.#leaveUpstream(), this.#patienceMs);
    this.host.send({ awaitingRelay: true });
  }

  #stopStarving(): void {
    clearTimeout(this.#starving);
    this.#starving = undefined;
  }

  close(): void {
    this.#over = true;
    this.#leaveUpstream();
    this.#unsubscribe?.();
    this.#downstream?.close();
    this.#freeMemory();
  }
}
