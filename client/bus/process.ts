import { tryDecode, wire } from "../../proto/messages.ts";
import { MIN_WINDOW } from "../../proto/pacing.ts";
import { signalName } from "../../proto/signals.ts";
import { type Reader, Receiver, Sender } from "../../proto/stream.ts";
import type { Exchange } from "../messages/exchange.ts";
import { type Outcome, type Target, withoutExit } from "../transport.ts";
import { outcomeOf } from "./outcome.ts";
import { ClientTunnel } from "./tunnel.ts";

export interface ProcessHost {
  window: number;
  sshAgent: string | undefined;
  messages: Exchange | undefined;
  /** `watched` asks the broker to say if the agent is not connected. */
  send(process: BusProcess, packet: wire.ToAgent.$Properties, watched?: boolean): void;
  started(): void;
  ended(process: BusProcess): void;
  /** The outcome when the agent has sworn that it never started the process. */
  neverStarted(): Outcome;
}

/** The client's end of one process on one agent. */
export class BusProcess {
  /** The agent instance; empty if none was up. */
  instance = "";
  /** The agent has the dispatch. */
  heard = false;
  ended = false;
  /** Ticks since the last packet, and since the broker first said that the agent is not connected. */
  silentTicks = 0;
  absentTicks: number | undefined;
  /** Ticks for which there was input that it did not take. */
  stalledTicks = 0;
  /** Its place in the run's input stream. */
  input: Reader | undefined;
  readonly #events: Receiver;
  #control: { sender: Sender; reader: Reader } | undefined;
  #tunnel: ClientTunnel | undefined;
  #startedAt: number | undefined;
  /** The agent takes no acknowledgement. What is missing comes again at the next probe. */
  #kept = false;

  constructor(
    readonly target: Target,
    private readonly host: ProcessHost,
  ) {
    this.#events = new Receiver(
      host.window,
      (chunk, consumed) => this.#deliver(chunk, consumed),
      (eventsAck) => {
        if (!this.#kept) this.send({ eventsAck });
      },
    );
  }

  get started(): boolean {
    return this.#startedAt !== undefined;
  }

  send(packet: wire.ToAgent.$Properties, watched = false): void {
    if (this.instance) this.host.send(this, packet, watched);
  }

  receive(packet: wire.ToClient): void {
    // After the end, a heartbeat means that the last acknowledgement was lost.
    this.#events.expect(packet.eventsSent);
    if (this.ended) return;
    if (packet.neverStarted && !this.heard) {
      this.end(this.host.neverStarted());
      return;
    }
    if (!this.heard) {
      this.heard = true;
      // What was sent before the dispatch arrived found nobody there.
      this.#control?.reader.resend();
      this.input?.resend();
    }
    this.silentTicks = 0;
    this.absentTicks = undefined;
    if (packet.controlAck) this.#control?.reader.acknowledge(new wire.Ack(packet.controlAck));
    const consumed = this.input?.consumed;
    if (packet.inputAck) this.input?.acknowledge(new wire.Ack(packet.inputAck));
    if (this.input?.consumed !== consumed || packet.awaitingRelay) this.stalledTicks = 0;
    if (packet.inputClosed) this.input?.leave();
    this.#kept ||= packet.kept;
    if (packet.events) this.#events.accept(new wire.Chunk(packet.events));
    if (packet.abandoned) this.lose(packet.abandoned);
  }

  #deliver(chunk: wire.Chunk, consumed: () => void): void {
    const events = tryDecode(wire.Events, chunk.data);
    if (!events) {
      this.lose("the agent sent a malformed message");
      return;
    }
    if (events.started && this.#startedAt === undefined) {
      this.#startedAt = performance.now();
      this.host.started();
      this.target.started();
    }
    // The last chunk is acknowledged at once: the agent has nothing more to be slowed down.
    const lastPiece = events.ended ? -1 : events.output.length - 1;
    for (const [index, { fd, data }] of events.output.entries()) {
      this.target.output(fd === 2 ? "stderr" : "stdout", data ?? EMPTY, index === lastPiece ? consumed : ignore);
    }
    if (lastPiece < 0) consumed();
    if (events.stopped) this.target.stopped?.(signalName(events.stopped));
    for (const frame of events.tunnel) {
      this.#tunnel ??= new ClientTunnel(this.host, this.target.rank, (tunnel) => this.steer({ tunnel }, false));
      this.#tunnel.receive(new wire.TunnelFrame(frame));
    }
    if (events.ended) this.end(outcomeOf(new wire.Ended(events.ended)));
    else if (chunk.end) this.lose("the agent ended its stream without a result");
  }

  /** `withdraw` also forbids a start that has not happened yet. */
  steer(control: wire.Control.$Properties, withdraw: boolean): void {
    if (!this.#control) {
      const sender = new Sender(MIN_WINDOW, (chunk) => this.send({ control: chunk }), ignore);
      this.#control = { sender, reader: sender.join() };
    }
    this.#control.sender.write(wire.Control.encode(new wire.Control(control)).finish());
    if (withdraw && !this.heard) this.send({ probe: true, withdraw });
  }

  /** Makes the agent confirm the signals that it has not confirmed yet, or ask for them again. */
  chaseControl(): void {
    if (this.#control && !this.#control.sender.settled) this.send({ controlSent: this.#control.sender.sent });
  }

  closeTunnel(): void {
    this.#tunnel?.close();
  }

  lose(reason: string): void {
    const durationMs = Math.round(performance.now() - (this.#startedAt ?? performance.now()));
    this.end({ ...withoutExit("lost", "bus", reason), durationMs });
  }

  end(outcome: Outcome): void {
    if (this.ended) return;
    this.ended = true;
    this.closeTunnel();
    this.input?.leave();
    this.target.ended(outcome);
    this.host.ended(this);
  }
}

const EMPTY = new Uint8Array(0);
function ignore(): void {}
