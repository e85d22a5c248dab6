// The keeper process.
import { appendFileSync, rmSync, statSync } from "node:fs";
import type { Socket } from "node:net";
import { join } from "node:path";
import { setTimeout as delay } from "node:timers/promises";
import { CtlError, messageOf } from "../../proto/errors.ts";
import { wire } from "../../proto/messages.ts";
import { Bulletin } from "./bulletin.ts";
import { FILES } from "./folder.ts";
import { PROTOCOL, readFrames } from "./frames.ts";
import { Holdings } from "./holdings.ts";
import { Lines } from "./lines.ts";
import { endOrphans, noteRunning } from "./orphans.ts";
import { obey } from "./requests.ts";
import { Tenancy } from "./tenancy.ts";
import { type Reply, reply } from "./viewer.ts";

// A record is in the kernel's hands at once, and on the disk within this time.
const TICK_MS = 1000;
const EXPIRE_MS = 60 * 1000;
const ERROR_LOG_BYTES = 1024 * 1024;
// Longer than a kill takes. A process that is stuck in the kernel is left behind, and is lost to the next keeper.
const SHUTDOWN_LIMIT_MS = 20_000;

class Server {
  readonly holdings: Holdings;
  private readonly agents = new Set<Socket>();
  private readonly bulletin = new Bulletin(this.agents);
  private readonly lines = new Lines(
    (id, request, lookups) => void this.holdings.start(id, request, lookups),
    (ids) => this.bulletin.giveBack(ids),
  );
  private activeAt = performance.now();
  private busy = 0;
  private unsynced = true;
  private closing: Promise<void> | undefined;

  constructor(
    private readonly folder: string,
    private readonly tenancy: Tenancy,
  ) {
    this.holdings = new Holdings(folder, () => tenancy.isHeld, {
      succeed: (line) => this.lines.startNext(line),
      ended: (holding) => {
        this.activeAt = performance.now();
        this.unsynced = true;
        this.bulletin.tell(holding, this.lines.lengthOf(holding.line));
      },
    });
    setInterval(() => this.holdings.expire(), EXPIRE_MS);
  }

  accept(socket: Socket): void {
    // An agent may die at any moment, and "close" follows.
    socket.on("error", () => {});
    // Without its agent, nobody could recall a job.
    socket.on("close", () => this.agents.delete(socket) && this.lines.giveBackAll(({ source }) => source === socket));
    socket.on("end", () => {
      if (socket.bytesRead === 0) reply(socket, { faults: this.holdings.checkup.faults, version: PROTOCOL });
    });
    readFrames(socket, wire.KeeperRequest, (request) => {
      if (!request.read && !request.answer) this.agents.add(socket);
      void this.answer(socket, request);
      return !request.answer;
    });
  }

  /** Between this check and the exit no request is read, and an agent whose request goes unread asks a new keeper. */
  tick(idleMs: number): void {
    const { journal, checkup, running } = this.holdings;
    if (!this.closing) this.tendFolder().catch(() => checkup.run());
    checkup.tick(running > 0);
    if (!journal.flush()) return;
    if (this.unsynced) {
      this.unsynced = false;
      noteRunning(this.folder, this.holdings.all.values());
      this.busy++;
      void journal
        .sync()
        .catch((error) => {
          this.complain(error);
          checkup.run();
        })
        .finally(() => this.busy--);
    }
    if (running === 0 && this.busy === 0 && performance.now() - this.activeAt >= idleMs) this.exit();
  }

  shutDown(): Promise<void> {
    this.closing ??= (async () => {
      this.lines.giveBackAll(() => true);
      const kills = Array.from(this.holdings.all.values(), (holding) => {
        holding.isDoomed = true;
        return holding.started.then(() => holding.kill());
      });
      const recorded = Promise.allSettled(kills).then(() => this.holdings.journal.sync());
      await Promise.race([recorded.catch((error) => this.complain(error)), delay(SHUTDOWN_LIMIT_MS)]);
      setImmediate(() => this.exit());
    })();
    return this.closing;
  }

  complain(error: unknown): void {
    const file = join(this.folder, FILES.errors);
    try {
      if ((statSync(file, { throwIfNoEntry: false })?.size ?? 0) > ERROR_LOG_BYTES) rmSync(file);
      const text = error instanceof Error ? error.stack : error;
      appendFileSync(file, `${new Date().toISOString()} ${text}\n`, { mode: 0o600 });
    } catch {
      // With the disk full there is nowhere left to tell.
    }
  }

  /** Without its folder nobody can reach what it holds, and its jobs count as lost: they must not run beside a retry. */
  private async tendFolder(): Promise<void> {
    const isNeeded = this.holdings.running > 0 || this.tenancy.isHeld;
    if (isNeeded && (await this.tenancy.restore())) this.holdings.mend();
    else await this.shutDown();
  }

  private async answer(socket: Socket, request: wire.KeeperRequest): Promise<void> {
    const { serial } = request;
    this.busy++;
    if (request.start) this.unsynced = true;
    try {
      const fields = await this.act(socket, request);
      if (serial > 0) reply(socket, { ...fields, serial, version: PROTOCOL });
    } catch (error) {
      if (request.answer) socket.destroy();
      else reply(socket, { serial, error: messageOf(error), version: PROTOCOL });
    }
    this.busy--;
    this.activeAt = performance.now();
  }

  private async act(socket: Socket, request: wire.KeeperRequest): Promise<Reply> {
    const { id, start, batch } = request;
    // To an agent, the answer that an id is unknown is a promise that it will not start.
    this.lines.withdraw(id);
    if (this.closing && (start || batch)) throw new CtlError("not started: the node's keeper is shutting down");
    if (request.shutDown) return this.shutDown().then(() => ({ pid: process.pid }));
    if (!batch) return obey(this.holdings, socket, request);
    const fresh = batch.members.filter(({ attempt }) => !this.holdings.all.has(attempt));
    this.lines.add(batch.shared ?? new wire.KeeperStart(), fresh, batch.waitMs, socket);
    return {};
  }

  private exit(): never {
    try {
      this.tenancy.leave();
    } catch {
      // On a disk that has failed the socket stays, and refuses connections.
    }
    process.exit(0);
  }
}

/** Resolves once it listens, or to false if the folder has a keeper already. */
export async function startKeeper(folder: string, idleMs: number): Promise<boolean> {
  const tenancy = new Tenancy(folder);
  if (!tenancy.isHeld) return false;
  const server = new Server(folder, tenancy);
  await endOrphans(folder, server.holdings.all.values());
  await tenancy.listen((socket) => server.accept(socket));
  // To die of one fault would lose every process held.
  process.on("uncaughtException", (error) => server.complain(error));
  process.on("SIGHUP", () => {});
  for (const signal of ["SIGTERM", "SIGINT"]) process.on(signal, () => void server.shutDown());
  setInterval(() => server.tick(idleMs), Math.min(TICK_MS, idleMs));
  return true;
}
