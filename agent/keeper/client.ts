// The agent's handle on the keeper.
import type { Socket } from "node:net";
import { join, resolve } from "node:path";
import type { Duplex } from "node:stream";
import type { Logger } from "pino";
import { CtlError, messageOf } from "../../proto/errors.ts";
import { wire } from "../../proto/messages.ts";
import { ageOf, carryOver } from "./age.ts";
import { Channel } from "./channel.ts";
import { dial, dialOrStart, type Request, send } from "./dial.ts";
import { findJournalFault } from "./faults.ts";
import { FILES } from "./folder.ts";
import { type Held, type HoldRequest, isLive, toHeld } from "./held.ts";
import { readJournal } from "./journal-format.ts";
import { LogReading, type Reading, type ReadObserver, type ReadOptions } from "./reading.ts";
import { PATIENCE, Watchdog } from "./watchdog.ts";

export type { Held, HoldRequest, Reading, ReadObserver, ReadOptions };

type Log = Pick<Logger, "warn">;
/** `tail` is the end of the log, if the keeper sent it along. */
type EndListener = (held: Held, tail?: Uint8Array) => void;

// Every request may be repeated: a start is known by its id, and a keeper that has gone holds no process.
const ATTEMPTS = 4;
const FIRST_VERSION_WITH_DEADLINES = 3;

/**
 * Connects, and starts a keeper, only when it must. Calls on an unknown id reject with a CtlError, but for `get` and
 * `forget`. One that rejects with a SilentKeeperError may still take effect, once the keeper goes on.
 */
export class Keeper {
  readonly folder: string;
  readonly executable: string;
  readonly watchdog: Watchdog;
  private readonly log: Log;
  private channel: Channel | undefined;
  private opening: Promise<Channel> | undefined;
  private readonly live = new Set<string>();
  private readonly endListeners = new Set<EndListener>();
  /** Gets the ids of a batch that will never start. */
  onGivenBack: ((ids: string[]) => void) | undefined;
  private lenders: { id: string; accept: (connection: Duplex) => void }[] = [];

  /** `executable` is the script that Node runs as `ctl`. */
  constructor(stateDir: string, log: Log, executable: string = process.argv[1] ?? "") {
    this.folder = resolve(stateDir);
    this.log = log;
    this.executable = resolve(executable);
    this.watchdog = Watchdog.of(this.folder);
  }

  /** Whether `recordBy` holds for the starts that are still unanswered. */
  get keepsDeadlines(): boolean {
    return !this.channel?.open || this.channel.version >= FIRST_VERSION_WITH_DEADLINES;
  }

  /** Resolves once a keeper runs, and has answered. */
  async ping(): Promise<void> {
    await this.ask({ get: true });
  }

  /** A command that cannot start gives an ended record. A repeated id gives the existing one. */
  async start({ id, kind, ...rest }: HoldRequest): Promise<Held> {
    const [record] = (await this.ask({ id, start: new wire.KeeperStart({ ...rest, job: kind === "job" }) })).records;
    return toHeld(new wire.KeeperRecord(record));
  }

  /** Has jobs wait in `shared.line`. Any later call that names one which still waits gives it back. */
  async enqueue(shared: wire.KeeperStart, members: wire.BatchMember[], waitMs: number): Promise<void> {
    await this.ask({ batch: new wire.KeeperBatch({ shared, members, waitMs }) });
  }

  /** Oldest first. */
  list(): Promise<Held[]> {
    return this.look({ list: true });
  }

  async get(id: string): Promise<Held | undefined> {
    return (await this.look({ id, get: true })).find((held) => held.id === id);
  }

  /** Deletes the record and log of a process that has ended, which frees its id. */
  async forget(id: string): Promise<void> {
    await this.ask({ id, forget: true });
  }

  /** Tells of every end and loss, beginning with those on record. It may tell of one twice. The result stops it. */
  onEnd(callback: EndListener): () => void {
    this.endListeners.add(callback);
    this.inBackground(async () => {
      for (const held of await this.list()) if (held.endedAt > 0 && this.endListeners.has(callback)) callback(held);
    });
    return () => void this.endListeners.delete(callback);
  }

  /** For the process group. */
  async signal(id: string, signal: number): Promise<void> {
    await this.ask({ id, signal }, PATIENCE.long);
  }

  /** SIGHUP and SIGTERM for the whole tree, and SIGKILL after 2 s. Resolves once it has ended. */
  async kill(id: string): Promise<void> {
    await this.ask({ id, kill: true }, PATIENCE.long);
  }

  async suspend(id: string): Promise<void> {
    await this.ask({ id, suspend: true });
  }

  async resume(id: string): Promise<void> {
    await this.ask({ id, resume: true });
  }

  /** Resolves once the process's input has taken the data. Rejects if it has ended, or if 4 MiB would be waiting. */
  async write(id: string, data: Uint8Array, place?: { typist: string; typedBefore: number }): Promise<void> {
    if (data.length > 0) await this.ask({ id, write: data, ...place }, PATIENCE.long);
  }

  async resize(id: string, columns: number, rows: number): Promise<void> {
    await this.ask({ id, resize: new wire.Terminal({ columns, rows }) }, PATIENCE.long);
  }

  read(id: string, options: ReadOptions, observer: ReadObserver): Reading {
    return new LogReading(() => this.connect(), this.watchdog, id, options, observer);
  }

  /** The newest output, both kinds as they came. */
  tail(id: string, bytes: number): Promise<Buffer> {
    if (bytes <= 0) return Promise.resolve(Buffer.alloc(0));
    const chunks: Uint8Array[] = [];
    return new Promise((resolve, failed) => {
      const done = (): void => resolve(Buffer.concat(chunks));
      this.read(id, { from: -bytes }, { output: (_, data) => chunks.push(data), gap: () => {}, done, failed });
    });
  }

  /** Calls to the session's SSH_AUTH_SOCK go to the newest lender. The result withdraws this one. */
  lendAgent(id: string, accept: (connection: Duplex) => void): () => void {
    const lender = { id, accept };
    this.lenders.push(lender);
    this.inBackground(() => this.ask({ id, lend: true }, PATIENCE.long));
    return () => {
      this.lenders = this.lenders.filter((other) => other !== lender);
    };
  }

  /** Ends all that the keeper holds, and has it exit. Resolves to its pid, if there was one. */
  async shutDown(): Promise<number | undefined> {
    if (!(await this.isListening())) {
      if (findJournalFault(this.folder, this.executable)) return undefined;
      // It takes a keeper to end what an earlier one has left running.
      const held = await this.list();
      if (!this.channel?.open && !held.some(({ state }) => state === "lost")) return undefined;
    }
    return (await this.ask({ shutDown: true })).pid;
  }

  /** Lets go of the keeper, which carries on. */
  close(): void {
    this.live.clear();
    this.endListeners.clear();
    this.channel?.close();
  }

  private async isListening(): Promise<boolean> {
    if (this.channel?.open || this.opening || this.watchdog.isSilent) return true;
    const socket = await dial(this.folder);
    socket?.destroy();
    return socket !== undefined;
  }

  private async look(request: Request): Promise<Held[]> {
    if (!(await this.isListening())) {
      const { records, isWhole } = readJournal(join(this.folder, FILES.journal));
      const stored = [...records.values()];
      carryOver(stored);
      // Only a keeper may declare a process lost, delete what has expired, or deal with damage.
      const isSettled = (record: wire.KeeperRecord): boolean => !isLive(record) && ageOf(record) < record.keepMs;
      if (isWhole && stored.every(isSettled)) return stored.map(toHeld);
    }
    return (await this.ask(request)).records.map((record) => toHeld(new wire.KeeperRecord(record)));
  }

  private ask(request: Request, seconds = PATIENCE.short): Promise<wire.KeeperReply> {
    return this.watchdog.guard(seconds, () => this.askUntilAnswered(request));
  }

  private async askUntilAnswered(request: Request): Promise<wire.KeeperReply> {
    for (let attempt = 0; attempt < ATTEMPTS; attempt++) {
      const channel = this.channel?.open ? this.channel : await this.open();
      const reply = await channel.ask(request);
      if (reply?.error) throw new CtlError(reply.error);
      if (reply) return reply;
    }
    throw new CtlError(`the keeper keeps going away: see ${join(this.folder, FILES.errors)}`);
  }

  private async connect(): Promise<Socket> {
    try {
      const socket = await dialOrStart(this.folder, this.executable);
      this.watchdog.startFailure = "";
      return socket;
    } catch (error) {
      this.watchdog.startFailure = messageOf(error);
      throw error;
    }
  }

  private open(): Promise<Channel> {
    this.opening ??= this.connect()
      .then((socket) => this.adopt(socket))
      .finally(() => {
        this.opening = undefined;
      });
    return this.opening;
  }

  private adopt(socket: Socket): Channel {
    const closed = (): void => {
      if (this.live.size === 0) return;
      this.log.warn(`the keeper died while it held ${this.live.size} processes`);
      this.inBackground(() => this.ask({ list: true }));
    };
    this.channel = new Channel(socket, (reply) => this.heard(reply), closed);
    return this.channel;
  }

  private heard({ records, done, ends, givenBack, ticket, id }: wire.KeeperReply): void {
    this.watchdog.heard();
    if (ticket) this.inBackground(() => this.answer(id, ticket));
    const ended: Parameters<EndListener>[] = [];
    const note = (record: wire.KeeperRecord, isNews: boolean, tail?: Uint8Array): void => {
      if (isLive(record)) this.live.add(record.id);
      else if (this.live.delete(record.id) || isNews) {
        if (record.successor) this.live.add(record.successor);
        ended.push([toHeld(record), tail]);
      }
    };
    for (const record of records) note(record, false);
    for (const { record, tail } of ends) if (record) note(record, true, tail.length > 0 ? tail : undefined);
    if (done) note(done, true);
    if (ended.length + givenBack.length === 0) return;
    // Not before the caller of `start` has its answer, which may have come in the same read.
    setImmediate(() => {
      for (const listener of this.endListeners) for (const [held, tail] of ended) listener(held, tail);
      if (givenBack.length > 0) this.onGivenBack?.(givenBack);
    });
  }

  private async answer(id: string, ticket: string): Promise<void> {
    const socket = await dial(this.folder);
    if (!socket) return;
    send(socket, { id, answer: ticket });
    const lender = this.lenders.findLast((lender) => lender.id === id);
    if (lender) lender.accept(socket);
    else socket.end().resume();
  }

  private inBackground(work: () => Promise<unknown>): void {
    work().catch((error) => this.log.warn(`keeper: ${messageOf(error)}`));
  }
}
