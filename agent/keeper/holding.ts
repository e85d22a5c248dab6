import { constants } from "node:os";
import { join } from "node:path";
import { CtlError, messageOf } from "../../proto/errors.ts";
import { wire } from "../../proto/messages.ts";
import { quote } from "../../proto/quoting.ts";
import { findAccount } from "../process/account.ts";
import { toStartError, wasRefused } from "../process/failure.ts";
import { type LocalProcess, type Lookups, startProcess } from "../process/start.ts";
import { stampEnd } from "./age.ts";
import { Family, HELD_VARIABLE } from "./family.ts";
import { isLive } from "./held.ts";
import { OutputLog } from "./log.ts";
import type { Screen } from "./screen.ts";
import { SshSocket } from "./ssh-socket.ts";

const { State } = wire.KeeperRecord;
const { DECLINED, NOT_STARTED } = wire.Ended.How;
const { SIGCONT, SIGSTOP } = constants.signals;
const MOST_INPUT = 4 * 1024 * 1024;
const LONGEST_ERROR = 1000;

/** The process opens the file itself, so with its own rights, and a hung mount holds up nothing else. */
function redirected(spec: wire.Spec, file: string): wire.Spec {
  if (file === "" || !(spec.line || spec.argv[0])) return spec;
  // Some shells leave at once when `exec` fails, with a status of their own.
  const open = `trap 'exit 126' EXIT; exec >>${quote(file)} 2>&1 || exit; trap - EXIT`;
  if (spec.line) return new wire.Spec({ ...spec, line: `${open}\n${spec.line}` });
  return new wire.Spec({ ...spec, argv: ["/bin/sh", "-c", `${open}; exec "$@"`, "ctl", ...spec.argv] });
}

export interface StartTerms {
  /** It is spawned once this has resolved. */
  recorded: Promise<void>;
  lookups: Lookups | undefined;
  /** Asked immediately before the spawn. */
  mayStart(): boolean;
}

/** One process in the keeper, from before its start until it is forgotten. */
export class Holding {
  readonly record: wire.KeeperRecord;
  readonly log: OutputLog;
  /** Each is called on output, and at the end. */
  readonly viewers = new Set<() => void>();
  /** Resolves once the process has started, or never will. */
  started: Promise<void> = Promise.resolve();
  /** The line whose first job gets its slot. */
  line = "";
  /** It is to be killed, so it need not start. */
  isDoomed = false;
  screen: Screen | undefined;
  sshSocket: SshSocket | undefined;
  private process: LocalProcess | undefined;
  private finished: Promise<void> = Promise.resolve();
  private treeAction: Promise<void> = Promise.resolve();
  private waitingInput = 0;

  constructor(record: wire.KeeperRecord, logFolder: string) {
    this.record = record;
    this.log = new OutputLog(join(logFolder, record.key), record.logLimit);
  }

  get live(): boolean {
    return isLive(this.record);
  }

  describe(): wire.KeeperRecord {
    const { start: logStart, end: logEnd, trimsZeros: trimZeros } = this.log;
    return Object.assign(this.record, { logStart, logEnd, trimZeros, viewers: this.viewers.size });
  }

  start(request: wire.KeeperStart, terms: StartTerms, onEnd: () => void): void {
    this.line = request.line;
    this.finished = new Promise((resolve) => {
      const end = (ended: wire.Ended): void => {
        ended.error = ended.error.slice(0, LONGEST_ERROR);
        Object.assign(this.record, { state: State.ENDED, ended });
        stampEnd(this.record);
        // The next of its line would fare no better.
        if (wasRefused(ended)) this.line = "";
        this.process = undefined;
        this.screen = undefined;
        this.log.close();
        this.sshSocket?.close();
        this.sshSocket = undefined;
        try {
          onEnd();
        } finally {
          for (const wake of this.viewers) wake();
          resolve();
        }
      };
      const fail = (how: wire.Ended.How, error: string): void => end(new wire.Ended({ how, exitCode: 126, error }));
      this.started = terms.recorded.then(
        () => this.spawn(request, terms, end).catch((cause) => fail(NOT_STARTED, toStartError(cause).message)),
        // Only an agent that sets a deadline knows of declined records.
        (cause) => fail(request.recordBy ? DECLINED : NOT_STARTED, `it cannot be recorded: ${messageOf(cause)}`),
      );
    });
  }

  signal(signal: number): void {
    this.process?.signal(signal);
    if (this.process && signal === SIGCONT) this.record.state = State.RUNNING;
  }

  /** Also ends what is left of a process that was lost. */
  async kill(): Promise<void> {
    if (this.record.state === State.ENDED) return;
    // Its slot is free only once the whole family has gone.
    this.line = "";
    await this.family().end();
    this.process?.kill();
    await this.finished;
  }

  setStopped(stopped: boolean): Promise<void> {
    const action = this.treeAction.then(async () => {
      if (!this.live) return;
      const signal = stopped ? SIGSTOP : SIGCONT;
      await this.family().signal(signal);
      this.process?.signal(signal);
      if (this.live) this.record.state = stopped ? State.STOPPED : State.RUNNING;
    });
    // The caller hears of a failure, and later actions must not.
    this.treeAction = action.catch(() => {});
    return action;
  }

  async write(data: Uint8Array): Promise<void> {
    const { process } = this;
    if (!process || process.inputClosed) throw new CtlError(`${this.record.name} takes no input any more`);
    if (this.waitingInput + data.length > MOST_INPUT) {
      throw new CtlError(`at most ${MOST_INPUT >> 20} MiB of input can wait for ${this.record.name} to read it`);
    }
    this.waitingInput += data.length;
    await new Promise<void>((resolve) => process.write(data, resolve));
    this.waitingInput -= data.length;
  }

  resize(columns: number, rows: number): void {
    this.screen?.resize(columns, rows);
    this.process?.resize(columns, rows);
  }

  private family(): Family {
    return new Family(this.record.key, this.process?.leader?.());
  }

  private async spawn(
    request: wire.KeeperStart,
    { lookups, mayStart }: StartTerms,
    ended: (ended: wire.Ended) => void,
  ): Promise<void> {
    const spec = redirected(request.spec ?? new wire.Spec(), request.outputFile);
    const env: Record<string, string> = { ...request.env, [HELD_VARIABLE]: this.record.key };
    if (!request.job) Object.assign(env, await this.openSshSocket(spec.account));
    if (spec.terminal) {
      const { Screen } = await import("./screen.ts");
      const { columns, rows } = new wire.Terminal(spec.terminal);
      this.screen = new Screen(columns, rows, (wait) => (wait ? this.process?.pause() : this.process?.resume()));
    }
    const output = (fd: 1 | 2, data: Uint8Array): void => {
      this.log.append(fd, data);
      this.screen?.write(data);
      for (const wake of this.viewers) wake();
    };
    const stopped = (): void => {
      this.record.state = State.STOPPED;
    };
    this.process = await startProcess(
      spec,
      { env, hasInput: !request.job, lookups, mayStart },
      { output, stopped, ended },
    );
  }

  private async openSshSocket(name: string): Promise<Record<string, string>> {
    const account = await findAccount(name);
    const socket = new SshSocket(this.record.key);
    try {
      await socket.open(account);
      this.sshSocket = socket;
      return { SSH_AUTH_SOCK: socket.path };
    } catch {
      // With /tmp full a session is needed all the more. Lending to it is refused.
      socket.close();
      return {};
    }
  }
}
