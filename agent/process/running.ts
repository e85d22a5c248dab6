import { closeSync } from "node:fs";
import { constants } from "node:os";
import { wire } from "../../proto/messages.ts";
import { LAST_SIGNAL } from "../../proto/signals.ts";
import { LIFELINE_FD } from "./anchor.ts";
import type { AuthSocket } from "./auth-socket.ts";
import type { Child } from "./child.ts";
import { InputPipe, type ProcessInput } from "./input.ts";
import { Keyboard } from "./keyboard.ts";
import { libc } from "./libc.ts";
import { OutputPipe } from "./output.ts";
import { type ProcessEntry, readProcess } from "./process-table.ts";
import type { Pty } from "./pty.ts";
import type { Stdio } from "./stdio.ts";
import { ProcessTree } from "./tree.ts";

export interface ProcessObserver {
  /** `data` is the observer's to keep. */
  output(fd: 1 | 2, data: Uint8Array): void;
  /** Only with job control, and after the output that came before the stop. SIGCONT resumes the process. */
  stopped?(signal: number): void;
  /** Called once, after all output. Output held back by a pause holds this back too, until `resume` or `hangUp`. */
  ended(ended: wire.Ended): void;
}

export interface LocalProcess {
  /** Never blocks. `done` is called, later, once the pipe took the data or it was discarded. */
  write(data: Uint8Array, done: () => void): void;
  /** On a terminal, types Ctrl-D. */
  endInput(): void;
  /** The process has closed its standard input, never had one, or has ended. */
  readonly inputClosed: boolean;
  /** Stops delivering output, which slows the command. */
  pause(): void;
  /** May call the observer before it returns. */
  resume(): void;
  /** Signals the process group; on a terminal, the one in the foreground. */
  signal(signal: number): void;
  /** Does nothing without a terminal. */
  resize(columns: number, rows: number): void;
  /** SIGKILL for the whole tree. */
  kill(): void;
  /** Closes all pipes and the pty, as sshd does when its client vanishes. `ended` still comes when the process exits. */
  hangUp(): void;
  /** The process that was spawned, until it has been waited for. */
  leader?(): ProcessEntry | undefined;
}

interface Started {
  child: Child;
  stdio: Stdio;
  mark: string;
  authSocket: AuthSocket | undefined;
  /** By `performance.now()`, as is `deadline`, which is infinite without a timeout. */
  startedAt: number;
  deadline: number;
  unreadMs: number;
}

const { SIGCONT, SIGHUP, SIGINT, SIGQUIT, SIGTERM } = constants.signals;
// These ask a process to end, and a stopped process would not hear them.
const ENDING_SIGNALS = new Set([SIGHUP, SIGINT, SIGQUIT, SIGTERM]);
// How long background processes may go on writing after the exit: enough for the tail of `cmd > >(tee log)`.
const DRAIN_MS = 250;
const LONGEST_TIMER_MS = 2 ** 31 - 1;

/** A process from its spawn to its end. */
export class RunningProcess implements LocalProcess {
  private readonly started: Started;
  private readonly observer: ProcessObserver;
  private readonly input: ProcessInput | undefined;
  private readonly pty: Pty | undefined;
  private readonly screen: OutputPipe | undefined;
  private lifeline: number | undefined;
  private unreportedStop = 0;
  private readonly outputs: OutputPipe[];
  private tree: ProcessTree | undefined;
  private timeoutTimer: NodeJS.Timeout | undefined;
  private watchTimer: NodeJS.Timeout | undefined;
  private drainTimer: NodeJS.Timeout | undefined;
  private treeActions = 0;
  private paused = false;
  private killed = false;
  private timedOut = false;
  private survivors: number[] = [];
  private result: wire.Ended | undefined;
  private released = false;
  private reported = false;

  constructor(started: Started, observer: ProcessObserver) {
    this.started = started;
    this.observer = observer;
    const { child, stdio } = started;
    const advance = (): void => this.advance();
    const read = (fd: 1 | 2, from: number, isPty = false): OutputPipe => {
      const closed = (): void => {
        if (isPty) this.closeTerminal();
        advance();
      };
      return new OutputPipe(
        from,
        { data: (data) => observer.output(fd, data), isPaused: () => this.paused, closed },
        isPty,
      );
    };
    this.pty = stdio.takePty();
    if (this.pty) {
      this.input = new Keyboard(this.pty.master, () => this.screen?.closed ?? true);
      this.screen = read(1, this.pty.takeMaster(), true);
    } else if (stdio.has(0)) this.input = new InputPipe(stdio.take(0));
    this.outputs = [this.screen ?? read(1, stdio.take(1))];
    if (stdio.has(2)) this.outputs.push(read(2, stdio.take(2)));
    if (stdio.has(LIFELINE_FD)) {
      this.lifeline = stdio.take(LIFELINE_FD);
      child.onStop = (signal) => this.noteStop(signal);
      // It may have stopped already.
      setImmediate(() => child.poll());
    }
    if (this.input || child.exit) this.watch();
    else this.watchTimer = setTimeout(() => this.watchUnlessEnded(), started.unreadMs);
    child.onExit = () => {
      clearTimeout(this.watchTimer);
      for (const output of this.outputs) output.collect();
      advance();
    };
    if (child.exit) advance();
    else if (Number.isFinite(started.deadline)) this.awaitDeadline();
  }

  get inputClosed(): boolean {
    return this.input?.broken ?? true;
  }

  write(data: Uint8Array, done: () => void): void {
    if (this.input) this.input.write(data, done);
    else queueMicrotask(done);
  }

  endInput(): void {
    this.input?.end();
  }

  pause(): void {
    this.paused = true;
  }

  resume(): void {
    if (!this.paused) return;
    this.paused = false;
    for (const output of this.outputs) output.resume();
    this.reportStop();
    this.advance();
  }

  signal(signal: number): void {
    if (!Number.isInteger(signal) || signal < 1 || signal > LAST_SIGNAL) return;
    const { child } = this.started;
    const pty = this.screen?.closed ? undefined : this.pty;
    const foreground = pty?.foreground() ?? 0;
    const inFront = foreground > 1 && foreground !== child.pid && libc.kill(-foreground, signal) === 0;
    if (!inFront || signal === SIGCONT) child.signalGroup(signal);
    if (signal === SIGCONT) this.unreportedStop = 0;
    if (ENDING_SIGNALS.has(signal)) this.signal(SIGCONT);
  }

  resize(columns: number, rows: number): void {
    if (!this.screen?.closed) this.pty?.resize(columns, rows);
  }

  kill(): void {
    if (this.released || this.killed) return;
    this.killed = true;
    void this.endTree("kill");
  }

  hangUp(): void {
    this.input?.close();
    for (const output of this.outputs) output.discard();
    this.closeTerminal();
    this.dropAnchor();
    queueMicrotask(() => this.advance());
  }

  leader(): ProcessEntry | undefined {
    return this.released ? undefined : readProcess(this.started.child.pid);
  }

  private watch(): void {
    for (const output of this.outputs) output.watch();
  }

  private watchUnlessEnded(): void {
    // On a busy node, an exit may be waiting behind this timer.
    this.started.child.poll();
    this.watch();
  }

  private closeTerminal(): void {
    if (!this.pty) return;
    this.input?.close();
    this.pty.close();
  }

  private dropAnchor(): void {
    if (this.lifeline !== undefined) closeSync(this.lifeline);
    this.lifeline = undefined;
  }

  private noteStop(signal: number): void {
    if (this.killed || this.timedOut) return;
    this.unreportedStop = signal;
    // A full-screen program restores the screen just before it stops.
    for (const output of this.outputs) output.drain();
    this.reportStop();
  }

  private reportStop(): void {
    const signal = this.unreportedStop;
    if (signal === 0 || this.result || this.outputs.some((output) => output.holding)) return;
    this.unreportedStop = 0;
    this.observer.stopped?.(signal);
  }

  private awaitDeadline(): void {
    const { child, deadline } = this.started;
    const leftMs = Math.min(Math.max(deadline - performance.now(), 0), LONGEST_TIMER_MS);
    this.timeoutTimer = setTimeout(() => {
      // If the agent was held up, an exit may still be waiting behind this timer.
      child.poll();
      if (child.exit || this.killed) return;
      if (performance.now() < deadline) return this.awaitDeadline();
      this.timedOut = true;
      if (this.lifeline !== undefined) child.signalGroup(SIGCONT);
      // The anchor ignores SIGTERM, and would be waited for.
      this.dropAnchor();
      void this.endTree("terminate");
    }, leftMs);
  }

  private async endTree(how: "terminate" | "kill"): Promise<void> {
    const { child, stdio, mark } = this.started;
    this.tree ??= new ProcessTree(child, stdio.links, mark);
    this.treeActions++;
    this.survivors = await this.tree[how]();
    this.treeActions--;
    child.poll();
    this.advance();
  }

  /** Takes every step towards the end that has become possible: result, drain, release, report. */
  private advance(): void {
    const { child } = this.started;
    // A timeout gives its result even if the process is stuck in the kernel and cannot die.
    if (this.reported || this.treeActions > 0 || !(child.exit || this.timedOut)) return;
    if (!this.result) {
      this.result = this.describeEnd();
      clearTimeout(this.timeoutTimer);
      this.started.authSocket?.close();
      this.input?.close();
      this.dropAnchor();
      // With its leader gone, a terminal's session is over. The pty's "close" brings us back here.
      if (this.screen && !this.screen.closed) {
        setImmediate(() => this.screen?.sweep());
        return;
      }
    }
    if (!this.outputs.every((output) => output.closed)) {
      this.drainTimer ??= setTimeout(() => {
        for (const output of this.outputs) output.sweep();
      }, DRAIN_MS);
      return;
    }
    clearTimeout(this.drainTimer);
    this.released = true;
    child.release();
    if (!this.outputs.every((output) => output.finished)) return;
    this.reported = true;
    this.observer.ended(this.result);
  }

  private describeEnd(): wire.Ended {
    const { How } = wire.Ended;
    const { code = 0, signal = 0 } = this.started.child.exit ?? {};
    const how = this.timedOut ? How.TIMED_OUT : signal ? How.SIGNALLED : How.EXITED;
    const error = this.survivors.length > 0 ? `could not end pid ${this.survivors.slice(0, 10).join(", ")}` : "";
    return new wire.Ended({
      how,
      exitCode: code,
      signal,
      error,
      durationMs: performance.now() - this.started.startedAt,
    });
  }
}
