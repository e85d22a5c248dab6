import { tryDecode, wire } from "../../proto/messages.ts";
import { newId, tokenOf } from "../../proto/names.ts";
import { REMEMBER_MS, TICK_MS, windowFor } from "../../proto/pacing.ts";
import { newSealKey, seal } from "../../proto/seal.ts";
import { signalNumber } from "../../proto/signals.ts";
import { subjects } from "../../proto/subjects.ts";
import {
  isStopping,
  type Launch,
  type Outcome,
  type Processes,
  SKIPPED,
  type Target,
  withoutExit,
} from "../transport.ts";
import type { Connection, Located } from "./connection.ts";
import { refusalOf, repeatDispatch, requestDispatch, specOnWire } from "./dispatch.ts";
import { Feed } from "./feed.ts";
import { BusProcess, type ProcessHost } from "./process.ts";
import { RelayOrganiser } from "./relay.ts";
import { Watchdog } from "./watchdog.ts";

// An agent gives a process that has timed out 2 s between TERM and KILL.
const TIMEOUT_SLACK_MS = 5000;
// What is in flight still reaches the screen after Ctrl-C. Much less would slow bulk output on a busy machine.
const TERMINAL_WINDOW = 384 * 1024;
// Fewer gain nothing from passing input on.
const RELAY_NODES = 3;

const encode = (packet: wire.ToAgent.$Properties): Uint8Array => wire.ToAgent.encode(new wire.ToAgent(packet)).finish();
const lastToken = (subject: string): string => subject.slice(subject.lastIndexOf(".") + 1);

/** The processes that one request to the controller starts. */
export class BusWave implements Processes {
  readonly #id = newId();
  readonly #key = newSealKey();
  readonly #began = { wall: Date.now(), steady: performance.now() };
  readonly #window: number;
  readonly #all = new Map<string, BusProcess>();
  readonly #open = new Set<BusProcess>();
  readonly #watchdog: Watchdog;
  readonly #feed: Feed | undefined;
  readonly #relay: RelayOrganiser | undefined;
  readonly #cleanups: (() => void)[] = [];
  #unstarted: number;
  #dispatched = false;
  #stopping = false;
  /** A size that came before the dispatch. */
  #size: { columns: number; rows: number } | undefined;

  /** `located` lists the targets in the same order. */
  constructor(
    private readonly connection: Connection,
    targets: readonly Target[],
    private readonly launch: Launch,
    located: Promise<Located>,
    private readonly sshFallback: boolean,
  ) {
    this.#window = Math.min(windowFor(launch.size), launch.spec.terminal ? TERMINAL_WINDOW : Infinity);
    this.#watchdog = new Watchdog(connection.link, launch.size, launch.inputStallMs);
    this.#unstarted = targets.length;
    const relay = launch.bulkInput && targets.length >= RELAY_NODES ? new RelayOrganiser(targets.length) : undefined;
    this.#relay = relay;
    this.#feed =
      launch.input &&
      new Feed(
        launch.input.open(),
        relay?.terms.window ?? this.#window,
        (input) => this.#sendInput(input),
        relay && ((): Promise<void> => relay.organise(this.#open)),
      );
    const host: ProcessHost = {
      window: this.#window,
      sshAgent: launch.spec.sshAgent,
      messages: launch.messages,
      send: (process, packet, watched) => this.#send(process, packet, watched),
      started: () => this.#feed?.begin(--this.#unstarted > 0),
      ended: (process) => this.#ended(process),
      neverStarted: () => this.#neverStarted(),
    };
    for (const target of targets) {
      const process = new BusProcess(target, host);
      process.input = this.#feed?.sender.join((input) =>
        process.send(relay ? { frame: relay.frameOf(input) } : { input }),
      );
      this.#all.set(tokenOf(target.node), process);
      this.#open.add(process);
    }
    // A dispatch that has left cannot be overtaken, but it is not sent again.
    const halt = (): void => {
      this.#stopping = true;
      if (!this.#dispatched) this.#endAll(SKIPPED);
    };
    launch.halted?.addEventListener("abort", halt);
    this.#cleanups.push(() => launch.halted?.removeEventListener("abort", halt));
    located.then(
      (places) => this.#dispatch(places),
      (error) => this.#endAll(refusalOf(error)),
    );
  }

  async #dispatch({ locations, controllerTime, localTime }: Located): Promise<void> {
    if (this.launch.halted?.aborted) this.#endAll(SKIPPED);
    if (this.#open.size === 0) return;
    const { spec, size } = this.launch;
    const connectTimeoutMs = this.launch.connectTimeoutMs + this.connection.failoverMs;
    const instances = new Map(locations.map(({ node, instance }) => [tokenOf(node), instance]));
    for (const [token, process] of this.#all) process.instance = instances.get(token) ?? "";
    this.#listen();
    this.#dispatched = true;
    this.#startClocks();
    const request = new wire.RunRequest({
      run: this.#id,
      spec: specOnWire({ ...spec, terminal: spec.terminal && { ...spec.terminal, ...this.#size } }),
      targets: [...this.#open].map(({ target: { node, rank }, instance }) => new wire.Target({ node, instance, rank })),
      size,
      deadline: controllerTime + (performance.now() - localTime) + connectTimeoutMs,
      remainingMs: connectTimeoutMs,
      key: this.#key,
      hasInput: this.#feed !== undefined,
      window: this.#window,
      relay: this.#relay?.terms,
      sshFallback: this.sshFallback,
    });
    const wanted = (): boolean => !this.#stopping && [...this.#open].some(({ heard }) => !heard);
    for (const [node, outcome] of await requestDispatch(this.connection, request, wanted, (pause) =>
      this.#hold(pause),
    )) {
      const process = this.#all.get(tokenOf(node));
      if (process && !process.heard) process.end(outcome);
    }
    const until = localTime + request.deadline - controllerTime;
    if (this.connection.failoverMs > 0) await repeatDispatch(this.connection, request, until, wanted);
  }

  #startClocks(): void {
    const { spec, connectTimeoutMs } = this.launch;
    const watchdog = this.#watchdog;
    watchdog.withdrawAt = watchdog.ticks + Watchdog.ticksIn(connectTimeoutMs + this.connection.failoverMs);
    if (spec.timeoutMs) watchdog.dueAt = watchdog.ticks + Watchdog.ticksIn(spec.timeoutMs + TIMEOUT_SLACK_MS);
  }

  /** Nothing has been dispatched, so the pause is not held against the nodes. */
  async #hold(pause: Promise<void>): Promise<void> {
    if (this.#stopping) return;
    this.#watchdog.withdrawAt = Number.POSITIVE_INFINITY;
    await pause;
    for (const process of this.#open) process.silentTicks = process.stalledTicks = 0;
    if (!this.#stopping) this.#startClocks();
  }

  #listen(): void {
    const { link, user } = this.connection;
    const timer = setInterval(() => this.#tick(), TICK_MS);
    this.#cleanups.push(
      () => clearInterval(timer),
      link.listen(subjects.toClient(user, this.#id, "*"), (subject, payload) => {
        const packet = tryDecode(wire.ToClient, payload);
        const process = this.#all.get(lastToken(subject));
        if (!packet || !process) return;
        this.#relay?.receive(process, packet);
        process.receive(packet);
      }),
      // Agents never answer here; only the broker does, when it has no such agent.
      link.listen(this.#absenceSubject("*"), (subject) => {
        const process = this.#all.get(lastToken(subject));
        if (process) process.absentTicks ??= 0;
      }),
    );
  }

  #absenceSubject(node: string): string {
    return `${subjects.inbox("user", this.connection.user)}.absent.${this.#id}.${tokenOf(node)}`;
  }

  #tick(): void {
    if (!this.#watchdog.tick(this.#open)) return;
    const sender = this.#feed?.sender;
    this.#broadcast({ inputSent: sender && !sender.settled ? sender.sent : 0 });
  }

  #send({ target: { node }, instance }: BusProcess, packet: wire.ToAgent.$Properties, watched = false): void {
    const { link, user } = this.connection;
    const reply = watched ? this.#absenceSubject(node) : undefined;
    link.send(subjects.toAgent(node, instance, user, this.#id), encode(packet), reply);
  }

  #sendInput(input: wire.Chunk): void {
    const { link, user } = this.connection;
    if (this.#relay) link.send(subjects.frames(user, this.#id), this.#relay.frameOf(input));
    // One agent's own subject needs no seal, which would be a good part of a keystroke's delay.
    else if (this.#all.size === 1) for (const process of this.#open) process.send({ input });
    else this.#broadcast({ input });
  }

  #broadcast(packet: wire.ToAgent.$Properties): void {
    const { link, user } = this.connection;
    link.send(subjects.toAllAgents(user, this.#id), seal(this.#key, encode(packet)));
  }

  #neverStarted(): Outcome {
    // The steady clock does not count a suspend, and the wall clock can be set back.
    const age = Math.max(Date.now() - this.#began.wall, performance.now() - this.#began.steady);
    if (age > REMEMBER_MS / 2) return withoutExit("lost", "bus", "its agent does not remember it");
    return this.#stopping ? SKIPPED : withoutExit("unreachable", "bus", "the command did not reach its agent in time");
  }

  #ended(process: BusProcess): void {
    this.#open.delete(process);
    this.#relay?.forget(process);
    if (this.#open.size === 0) this.#close();
    else if (!process.started && --this.#unstarted === 0) this.#feed?.begin(false);
  }

  #endAll(outcome: Outcome): void {
    for (const process of this.#open) process.end(outcome);
  }

  #close(): void {
    this.#feed?.close();
    for (const cleanup of this.#cleanups.splice(0)) cleanup();
  }

  #steer(control: wire.Control.$Properties, stopping: boolean): void {
    this.#stopping ||= stopping;
    if (!this.#dispatched) {
      if (stopping) this.#endAll(SKIPPED);
      return;
    }
    if (stopping) this.#watchdog.withdrawAt = Math.min(this.#watchdog.withdrawAt, this.#watchdog.ticks + 1);
    for (const process of this.#open) process.steer(control, stopping);
  }

  signal(name: string): void {
    this.#steer({ signal: signalNumber(name) }, isStopping(name));
  }

  resize(columns: number, rows: number): void {
    this.#size = { columns, rows };
    this.#steer({ resize: this.#size }, false);
  }

  kill(): void {
    this.#watchdog.dueAt = 0;
    this.#steer({ kill: true }, true);
  }

  hangUp(): void {
    this.#steer({ hangUp: true }, true);
    for (const process of this.#open) process.closeTunnel();
    this.#open.clear();
    this.#close();
  }

  pause(): void {
    for (const process of this.#open) process.send({ pausing: true });
  }
}
