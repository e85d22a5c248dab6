// Chooses the state to lead from. That is the log's, unless the brokers have lost part of the log: a job that the log has
// forgotten placing would start twice.
import { now } from "./clock.ts";
import type { LogMark, Mark } from "./log-mark.ts";
import type { LogStream } from "./log-stream.ts";
import { MissingStateError, type Place, Replay } from "./replay.ts";
import { rewind } from "./rewind.ts";
import { State } from "./state.ts";

/** What a term starts from. */
export interface Start {
  state: State;
  from: Place;
  /** What the log lacks, if the term must begin by storing `state` whole. */
  loss?: string;
  /** Nobody had all that was lost, so jobs that may have run are held, as after a restore. */
  isRewound?: boolean;
}

/** The latest state that this controller has had, and the log that it came from. */
interface Memory extends Mark {
  state: State;
  /** This controller led, and knows of no leader after it. */
  isComplete: boolean;
}

export interface FollowerOptions {
  stream: LogStream;
  mark: Pick<LogMark, "read" | "note">;
  /** Whether the broker knows that a controller has led. If nobody does, an empty log is a new cluster's. */
  hasBeenLed(): Promise<boolean>;
  /** How long the state must be missing before that counts: a leader that has it may be on its way back. */
  graceMs(): number;
  /** The admin has accepted that a missing state is replaced by an empty one. */
  startEmpty?: boolean;
}

const EMPTY_LOG = "the stored state is gone: the broker's log is empty, although this cluster has been in use";

/** A term leaves marks in its state that the next one must not inherit, and a claim may fail. */
function copyOf(state: State): State {
  const copy = new State();
  for (const event of state.snapshot()) copy.apply(event);
  return copy;
}

function rewound(state: State, time: number, source: string): Pick<Start, "state" | "isRewound"> {
  const copy = copyOf(state);
  rewind(copy, time, "ctl:controller", source);
  return { state: copy, isRewound: true };
}

/** How many writes the log has lost since it was at `mark`. None if a later leader has written on. */
function lostSince(mark: Mark | undefined, { created, position, writer }: Place): number {
  return mark?.created === created && mark.writers.has(writer) ? Math.max(mark.position - position, 0) : 0;
}

export class Follower {
  private replay: Replay;
  private memory: Memory | undefined;
  private missingSince: number | undefined;

  constructor(private readonly options: FollowerOptions) {
    this.replay = new Replay(options.stream);
  }

  /** The state has been missing for longer than others need to bring it back. */
  get isOverdue(): boolean {
    return this.missingSince !== undefined && now() - this.missingSince >= this.options.graceMs();
  }

  /**
   * Reads on, and returns the step that prepares a term, for when no leader answers. That step throws
   * `MissingStateError` if there is no state to lead from.
   */
  async catchUp(): Promise<() => Start> {
    const { replay, memory } = this;
    const state = await this.read();
    if (state instanceof MissingStateError) {
      this.missingSince ??= now();
      return () => this.replace(state);
    }
    this.missingSince = undefined;
    const lost = lostSince(memory, replay);
    if (memory && lost > 0) {
      return () => ({
        state: copyOf(memory.state),
        from: replay,
        loss: `the brokers lost acknowledged writes (${lost})`,
      });
    }
    const mark = this.options.mark.read();
    const forgotten = lostSince(mark, replay);
    if (mark && forgotten > 0) {
      const loss = `the log has lost at least ${forgotten} writes that were on disk`;
      return () => ({ ...rewound(state, mark.time, "a shortened log"), from: replay, loss });
    }
    if (state.users.size > 0) {
      this.remember(state, replay, false);
      this.options.mark.note(replay);
    }
    return () => ({ state, from: replay });
  }

  /** A term begins, in which the state runs ahead of the log, so the log must be read anew afterwards. */
  handOver(): void {
    this.replay = new Replay(this.options.stream);
  }

  remember(state: State, { position, created, writers }: Place, isComplete: boolean): void {
    this.memory = { state, position, created, writers, time: Date.now(), isComplete };
  }

  private async read(): Promise<State | MissingStateError> {
    const { mark, hasBeenLed } = this.options;
    try {
      const state = await this.replay.catchUp();
      const isLost = state.users.size === 0 && (this.memory || mark.read() || (await hasBeenLed()));
      return isLost ? new MissingStateError(EMPTY_LOG) : state;
    } catch (error) {
      if (error instanceof MissingStateError) return error;
      throw error;
    }
  }

  private replace(missing: MissingStateError): Start {
    const { memory } = this;
    const { end, created } = this.replay;
    const backlog = { batches: 0, bytes: 0 };
    const from = { position: end, created, writer: "", writers: new Set<string>(), base: 1, gapAt: 0, backlog };
    const loss = missing.message;
    // A log that has gone further holds changes that this memory lacks, however few of them can be read.
    const isUsable = memory && (memory.created !== created || end <= memory.position);
    if (isUsable && memory.isComplete) return { state: copyOf(memory.state), from, loss };
    if (!this.isOverdue) throw missing;
    // The leader may have gone on after a standby's last look, as a cluster does after a backup.
    if (isUsable) return { ...rewound(memory.state, memory.time, "a standby's copy"), from, loss };
    if (!this.options.startEmpty || memory) throw missing;
    return { state: new State(), from, loss: `${loss}; --start-empty replaces it with an empty one` };
  }
}
