import type { Link } from "../proto/link.ts";
import { tryDecode, wire } from "../proto/messages.ts";
import { MAX_WINDOW, MIN_WINDOW, PAUSE_MS, TICK_MS, ticksPerBeat } from "../proto/pacing.ts";
import { unseal } from "../proto/seal.ts";
import { LAST_SIGNAL } from "../proto/signals.ts";
import { Receiver } from "../proto/stream.ts";
import { subjects } from "../proto/subjects.ts";
import { type MessageAccess, openMessages } from "./messages.ts";
import { Outbox } from "./outbox.ts";
import { type LocalProcess, startProcess } from "./process/start.ts";
import { Relay } from "./relay/relay.ts";
import { Tail, type Tails } from "./tails.ts";
import { AgentTunnel } from "./tunnel.ts";

/**
 * Most commands end within this time, and then start, output and exit travel as one message. The more nodes share
 * the client, the more that is worth.
 */
const holdMsFor = (size: number): number => Math.min(25 + size, 100);
// A command that fills its pipe within the hold is read this much before the hold is over.
const READ_AHEAD_MS = 15;

export interface RunHost {
  link: Link;
  node: string;
  tails: Tails;
  /** How long the client may be silent, while this agent is connected, before the pipes are closed. */
  graceMs: number;
  /** Whether bulk input may pass between this node and others, past the broker. */
  direct: boolean;
  /** What serves a dispatch in place of a new process, if it asks for something that the keeper holds. */
  serviceFor(dispatch: wire.Dispatch): typeof startProcess | undefined;
  /** Whether the dispatch is still fresh. */
  mayStart(dispatch: wire.Dispatch): boolean;
  /** The process has ended, or will never start. */
  ended(dispatch: wire.Dispatch, ended: wire.Ended): void;
}

/** One dispatch on this node: its process, and the streams between that and the client. */
export class AgentRun {
  readonly #subject: string;
  readonly #outbox: Outbox;
  readonly #tunnel = new AgentTunnel((frame) => this.#outbox.tunnel(frame));
  readonly #input: Receiver | Relay;
  readonly #control: Receiver;
  /** Resolves to nothing if the process could not start. */
  readonly #starting: Promise<LocalProcess | undefined>;
  #process: LocalProcess | undefined;
  #messages: MessageAccess | undefined;
  #paused = false;
  #ended = false;
  #stopListening: (() => void) | undefined;
  #ticks = 0;
  #silentTicks = 0;
  #clientPausedAt: number | undefined;
  #abandoned = "";
  #tail: Tail | undefined;
  #kept = false;

  constructor(
    readonly dispatch: wire.Dispatch,
    spec: wire.Spec,
    private readonly host: RunHost,
  ) {
    const window = Math.min(MAX_WINDOW, Math.max(MIN_WINDOW, dispatch.window));
    this.#subject = subjects.toClient(dispatch.user, dispatch.run, host.node);
    this.#tail = Tail.of(dispatch);
    this.#outbox = new Outbox(
      window,
      (events) => this.#sendEvents(events),
      (room) => this.#setFlow(room),
      Boolean(spec.terminal),
      holdMsFor(dispatch.size),
    );
    this.#input = this.#openInput(window);
    this.#control = new Receiver(
      MIN_WINDOW,
      (chunk, consumed) => {
        this.#obey(tryDecode(wire.Control, chunk.data));
        consumed();
      },
      (controlAck) => this.#send({ controlAck }),
    );
    // A run without input needs the shared subject only for heartbeats, and most end before the first.
    if (dispatch.hasInput) this.#listenToAll();
    this.#starting = this.#start(spec);
  }

  #openInput(window: number): Receiver | Relay {
    const deliver = (chunk: wire.Chunk, consumed: () => void): void =>
      this.#withProcess((process) => this.#feed(process, chunk, consumed));
    const answer = (inputAck: wire.Ack): void => this.#send({ inputAck, inputClosed: this.#process?.inputClosed });
    const { relay, user, run } = this.dispatch;
    if (!relay) return new Receiver(window, deliver, answer);
    const { link, direct } = this.host;
    const send = (packet: wire.ToClient.$Properties): void => this.#send(packet);
    return new Relay(new wire.RelayTerms(relay), {
      link,
      subject: subjects.frames(user, run),
      direct,
      send,
      deliver,
      answer,
    });
  }

  /** Nothing is left to do. */
  get finished(): boolean {
    return this.#ended && (this.#abandoned !== "" || this.#kept || this.#outbox.delivered);
  }

  async #start(spec: wire.Spec): Promise<LocalProcess | undefined> {
    const { dispatch, host } = this;
    const service = host.serviceFor(dispatch);
    if (!service && !spec.terminal && !spec.jobControl) this.#messages = openMessages(this.#tunnel);
    const env = {
      ...this.#messages?.env,
      CTL_NODE: host.node,
      CTL_RANK: String(dispatch.rank),
      CTL_SIZE: String(dispatch.size),
    };
    const mayStart = (): boolean => this.#abandoned === "" && host.mayStart(dispatch);
    const unreadMs = holdMsFor(dispatch.size) - READ_AHEAD_MS;
    this.#process = await (service ?? startProcess)(
      spec,
      { env, hasInput: dispatch.hasInput, mayStart, unreadMs, attachTunnel: this.#tunnel.attach },
      {
        output: (fd, data) => {
          if (!this.#abandoned) this.#outbox.output(fd, data);
        },
        stopped: (signal) => {
          if (!this.#abandoned) this.#outbox.stopped(signal);
        },
        ended: (ended) => {
          this.#ended = true;
          this.#closeTunnel();
          if (!this.#abandoned) this.#outbox.ended(ended);
          host.ended(dispatch, ended);
        },
      },
    );
    if (this.#process) {
      this.#outbox.started();
      // The client holds its input back until the nodes listen.
      if (dispatch.hasInput) this.#outbox.flush();
    }
    return this.#process;
  }

  /** Actions keep their order, also those that come before the process has started. */
  #withProcess(act: (process: LocalProcess) => void): void {
    void this.#starting.then((process) => process && act(process));
  }

  #feed(process: LocalProcess, chunk: wire.Chunk, consumed: () => void): void {
    this.#outbox.expectEcho();
    if (chunk.data.length > 0) process.write(chunk.data, consumed);
    else consumed();
    if (chunk.end) process.endInput();
  }

  #obey(control: wire.Control | undefined): void {
    if (control?.hangUp) this.abandon("the client hung up");
    else if (control?.kill) this.#withProcess((process) => process.kill());
    else if (control?.tunnel) this.#tunnel.receive(new wire.TunnelFrame(control.tunnel));
    else if (control?.resize) {
      const { columns, rows } = new wire.WindowSize(control.resize);
      this.#withProcess((process) => process.resize(columns, rows));
    } else if (control?.signal && control.signal <= LAST_SIGNAL) {
      const { signal } = control;
      this.#withProcess((process) => process.signal(signal));
    }
  }

  #setFlow(room: boolean): void {
    if (room !== this.#paused) return;
    this.#paused = !room;
    if (room) this.#process?.resume();
    else this.#process?.pause();
  }

  #listenToAll(): void {
    const { user, run, key } = this.dispatch;
    this.#stopListening ??= this.host.link.listen(subjects.toAllAgents(user, run), (_, sealed) => {
      const plain = unseal(key, sealed);
      const packet = plain && tryDecode(wire.ToAgent, plain);
      if (packet) this.receive(packet);
    });
  }

  #sendEvents(events: wire.Chunk): void {
    if (!this.#tail?.add(events)) this.#tail = undefined;
    if (this.#tail && events.end && !this.#kept && this.#clientPausedAt === undefined) {
      this.#kept = this.host.tails.keep(this.#subject, this.#tail);
    }
    this.#send({ events, kept: this.#kept });
  }

  #send(fields: wire.ToClient.$Properties): void {
    this.host.link.send(this.#subject, wire.ToClient.encode(new wire.ToClient(fields)).finish());
  }

  receive(packet: wire.ToAgent): void {
    this.#silentTicks = 0;
    if (packet.pausing) this.#clientPausedAt = this.#ticks;
    // What the client sends between its announcement and its suspension does not mean that it is back.
    else if (this.#ticks > (this.#clientPausedAt ?? 0) + 2) this.#clientPausedAt = undefined;
    if (packet.control) this.#control.accept(new wire.Chunk(packet.control));
    this.#control.expect(packet.controlSent);
    if (packet.probe) this.#beat();
    if (this.#abandoned) return;
    if (packet.eventsAck) this.#outbox.reader.acknowledge(new wire.Ack(packet.eventsAck));
    if (this.#input instanceof Relay) this.#input.receive(packet);
    else if (packet.input) this.#input.accept(new wire.Chunk(packet.input));
    this.#input.expect(packet.inputSent);
  }

  #beat(): void {
    const { sender } = this.#outbox;
    if (this.#abandoned) this.#send({ abandoned: this.#abandoned });
    else this.#send({ eventsSent: sender.settled ? 0 : sender.sent, inputClosed: this.#process?.inputClosed });
  }

  /** Called once per tick while the agent is connected. */
  tick(): void {
    if (this.#abandoned) return;
    this.#listenToAll();
    const beat = ticksPerBeat(this.dispatch.size);
    const patienceMs = this.#clientPausedAt === undefined ? this.host.graceMs + 2 * beat * TICK_MS : PAUSE_MS;
    if (++this.#silentTicks * TICK_MS > patienceMs) this.abandon("the agent heard nothing from ctl, and hung up");
    else if (++this.#ticks % beat === 0) this.#beat();
  }

  /** Does what sshd does when its client is gone: closes the pipes, and leaves the process to notice. */
  abandon(reason: string): void {
    if (this.#abandoned) return;
    this.#abandoned = reason;
    this.#beat();
    this.close();
    this.#withProcess((process) => process.hangUp());
  }

  close(): void {
    this.#stopListening?.();
    if (this.#input instanceof Relay) this.#input.close();
    this.#closeTunnel();
  }

  #closeTunnel(): void {
    this.#messages?.revoke();
    this.#tunnel.close();
  }
}
