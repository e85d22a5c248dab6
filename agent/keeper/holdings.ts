// All that the keeper holds and remembers, and for how long.

import { randomUUID } from "node:crypto";
import { mkdirSync, readdirSync, rmSync } from "node:fs";
import { join } from "node:path";
import { CtlError, messageOf } from "../../proto/errors.ts";
import { wire } from "../../proto/messages.ts";
import { quoteIfNeeded } from "../../proto/quoting.ts";
import { monotonicNow } from "../clock.ts";
import { wasRefused } from "../process/failure.ts";
import { ownAccount } from "../process/own-account.ts";
import type { Lookups } from "../process/start.ts";
import { ageOf, carryOver, stampEnd } from "./age.ts";
import { Checkup } from "./checkup.ts";
import { explain } from "./faults.ts";
import { FILES } from "./folder.ts";
import { Holding } from "./holding.ts";
import { Journal } from "./journal.ts";
import { readJournal } from "./journal-format.ts";
import { removeSshSocket } from "./ssh-socket.ts";
import { readStoreId, retireStore } from "./store.ts";

const { State } = wire.KeeperRecord;
const LOG_LIMIT = 16 * 1024 * 1024;
const MOST_LOG_BYTES = 1024 * 1024 * 1024;
const KEEP_MS = 7 * 24 * 3600 * 1000;
const MOST_RECORDS = 10_000;
// A start may be asked for again for this long, and its record must be there to refuse it.
const REPEAT_MS = 10 * 60 * 1000;
// Short jobs would fill the memory in that time. A job's start is good for 30 s, and a controller that has sent this
// many more has heard of its end.
const MOST_RECENT_RECORDS = 100_000;
const JOB_REPEAT_MS = 60 * 1000;
const LONGEST_NAME = 256;
const LONGEST_COMMAND = 1000;
const LONGEST_PATH_BYTES = 4096;

function commandOf({ line, argv }: wire.Spec): string {
  return (line || argv.map(quoteIfNeeded).join(" ")).slice(0, LONGEST_COMMAND).replace(/[\ud800-\udbff]$/, "");
}

function pathOf(file: string, { cwd }: wire.Spec): string {
  const path = file === "" || cwd === "" || file.startsWith("/") ? file : `${cwd}/${file}`;
  return Buffer.byteLength(path) <= LONGEST_PATH_BYTES ? path : "";
}

interface EndObserver {
  /** Starts the next job of the line, and returns its id. Empty if there is none. */
  succeed(line: string): string;
  ended(holding: Holding): void;
}

export class Holdings {
  readonly journal: Journal;
  readonly checkup: Checkup;
  readonly all = new Map<string, Holding>();
  running = 0;
  private readonly logFolder: string;
  /** Both in the order of their ends. The second has the sizes of the logs that are not empty. */
  private readonly past = new Set<Holding>();
  private readonly logs = new Map<Holding, number>();
  private logBytes = 0;

  constructor(
    private readonly folder: string,
    isOurs: () => boolean,
    private readonly observer: EndObserver,
  ) {
    this.logFolder = join(folder, FILES.logs);
    mkdirSync(this.logFolder, { recursive: true, mode: 0o700 });
    const file = join(folder, FILES.journal);
    const { records, end, isWhole } = readJournal(file);
    // Before the journal is written anew, after which nothing would show the loss.
    if (!isWhole) retireStore(folder);
    const isCarriedOver = carryOver([...records.values()]);
    this.journal = new Journal(file, end, () => this.describe(), isOurs);
    this.checkup = new Checkup(folder, this.journal);
    for (const record of records.values()) this.recover(new Holding(record, this.logFolder));
    const byEnd = [...this.all.values()].sort((a, b) => a.record.endedUptime - b.record.endedUptime);
    for (const holding of byEnd) this.retire(holding);
    this.expire();
    if (!isWhole || isCarriedOver) this.journal.compact();
    this.removeStrayLogs();
  }

  /** Makes again what someone has deleted or damaged meanwhile. */
  mend(): void {
    mkdirSync(this.logFolder, { recursive: true, mode: 0o700 });
    this.journal.mend();
  }

  describe(): wire.KeeperRecord[] {
    return Array.from(this.all.values(), (holding) => holding.describe());
  }

  start(id: string, request: wire.KeeperStart, lookups?: Lookups): Holding {
    const existing = this.all.get(id);
    if (existing) return existing;
    const { job, name, owner } = request;
    const spec = request.spec ?? new wire.Spec();
    const account = spec.account || ownAccount().name;
    if (id === "" || [id, name, owner, account].some((text) => text.length > LONGEST_NAME)) {
      throw new CtlError(
        `an id is needed, and it, the name, owner and account may have ${LONGEST_NAME} characters each`,
      );
    }
    const [fault] = this.checkup.faults;
    if (job && fault) throw new CtlError(explain(fault));
    if (request.store && request.store !== readStoreId(this.folder)) {
      throw new CtlError("not started: the node has lost records since the job was placed, or cannot write them");
    }
    const record = new wire.KeeperRecord({
      id,
      job,
      name,
      owner,
      account,
      command: commandOf(spec),
      startedAt: Date.now(),
      key: randomUUID(),
      logLimit: request.logLimit >= 1 ? Math.min(Math.floor(request.logLimit), MOST_LOG_BYTES) : LOG_LIMIT,
      outputFile: pathOf(request.outputFile, spec),
      keepMs: request.keepMs > 0 ? request.keepMs : KEEP_MS,
    });
    try {
      this.journal.begin(record);
    } catch (error) {
      this.checkup.run();
      throw new CtlError(`not started, since it cannot be recorded (${messageOf(error)}): free space on the node`);
    }
    // Only now that it is on record: an agent that found no record after the deadline has promised that it never starts.
    const isInTime = monotonicNow() <= request.recordBy;
    const pauses = this.checkup.countPauses();
    const holding = new Holding(record, this.logFolder);
    // It may have been cancelled during a pause, by a request that has not been read yet.
    const mayStart = (): boolean =>
      !request.recordBy || (isInTime && !holding.isDoomed && this.checkup.countPauses() === pauses);
    this.all.set(id, holding);
    this.running++;
    // Short of a reboot, the next keeper reads what was written, synced or not.
    const recorded = request.thisBootOnly && this.journal.isSound ? Promise.resolve() : this.journal.sync();
    holding.start(request, { recorded, lookups, mayStart }, () => {
      this.running--;
      if (record.ended && wasRefused(record.ended)) {
        this.checkup.run();
        // A job may be declined every second, and must not push out the records of those that ran.
        if (request.recordBy) record.keepMs = JOB_REPEAT_MS;
      }
      // The successor is on record before the end that names it, and is spawned after both.
      if (holding.line) record.successor = this.observer.succeed(holding.line);
      this.journal.finish(holding.describe());
      this.observer.ended(holding);
      this.retire(holding);
    });
    return holding;
  }

  forget(holding: Holding): void {
    const { id, name } = holding.record;
    if (holding.live) throw new CtlError(`${name} is still running: end it first`);
    if (!this.past.delete(holding)) return;
    this.dropLog(holding);
    this.all.delete(id);
    this.journal.update(new wire.KeeperRecord({ id, state: State.FORGOTTEN }));
  }

  expire(): void {
    for (const holding of this.past) if (ageOf(holding.record) >= holding.record.keepMs) this.forget(holding);
  }

  private recover(holding: Holding): void {
    const { record } = holding;
    this.all.set(record.id, holding);
    if (holding.live || record.logEnd > 0) holding.log.load(record.logEnd, holding.live || record.trimZeros);
    if (!holding.live) return;
    record.state = State.LOST;
    stampEnd(record);
    removeSshSocket(record.key);
    this.journal.update(holding.describe());
  }

  /** A power cut may keep a log and lose its record. */
  private removeStrayLogs(): void {
    const keys = new Set(Array.from(this.all.values(), ({ record }) => record.key));
    for (const name of readdirSync(this.logFolder)) {
      if (!keys.has(name)) rmSync(join(this.logFolder, name), { force: true, recursive: true });
    }
  }

  private retire(holding: Holding): void {
    this.past.add(holding);
    const bytes = holding.log.end - holding.log.start;
    if (bytes > 0) this.logs.set(holding, bytes);
    this.logBytes += bytes;
    for (const oldest of this.logs.keys()) {
      if (this.logBytes <= MOST_LOG_BYTES) break;
      this.dropLog(oldest);
      this.journal.update(oldest.describe());
    }
    for (const oldest of this.past) {
      const ageMs = ageOf(oldest.record);
      if (this.past.size <= MOST_RECORDS) break;
      if (ageMs >= REPEAT_MS) this.forget(oldest);
      else if (this.past.size <= MOST_RECENT_RECORDS || ageMs < JOB_REPEAT_MS) break;
      else if (oldest.record.job) this.forget(oldest);
    }
  }

  private dropLog(holding: Holding): void {
    holding.log.remove();
    this.logBytes -= this.logs.get(holding) ?? 0;
    this.logs.delete(holding);
  }
}
