import { isReplicated } from "../../proto/failover.ts";
import type { Link } from "../../proto/link.ts";
import { TICK_MS, ticksPerBeat } from "../../proto/pacing.ts";
import type { BusProcess } from "./process.ts";

// All in ticks. An agent that the broker does not know gets time to reconnect; much more if we had to, too.
const ABSENT = 4;
const ABSENT_AFTER_OUTAGE = 20;
const SILENT = 60;
const OUTAGE = 300;
const ANSWER = 2;
// After a kill or a timeout the caller is waiting for the end, and silence is borne less long.
const SILENT_WHEN_DUE = 4;
// The time that it takes to move from a frozen broker to another.
const LEAVING_FROZEN = 6;

/** Decides when a silent node is lost. */
export class Watchdog {
  /** The tick by which every process should have ended. */
  dueAt = Number.POSITIVE_INFINITY;
  /** The tick from which a process that has not started must not start. */
  withdrawAt = Number.POSITIVE_INFINITY;
  ticks = 0;
  readonly #beat: number;
  readonly #silentWhenDue: number;
  #outageTicks = 0;
  #reconnects: number;
  #reconnectedAt = Number.NEGATIVE_INFINITY;

  constructor(
    private readonly link: Link,
    size: number,
    private readonly inputStallMs = Number.POSITIVE_INFINITY,
  ) {
    this.#beat = ticksPerBeat(size);
    this.#silentWhenDue = SILENT_WHEN_DUE + (isReplicated(link.bus) ? LEAVING_FROZEN : 0);
    this.#reconnects = link.reconnects;
  }

  static ticksIn(ms: number): number {
    return Math.ceil(ms / TICK_MS);
  }

  /** Returns whether a heartbeat is due. */
  tick(processes: Iterable<BusProcess>): boolean {
    this.ticks++;
    if (this.link.reconnects !== this.#reconnects) this.#reconnectedAt = this.ticks;
    this.#reconnects = this.link.reconnects;
    this.#outageTicks = this.link.connected ? 0 : this.#outageTicks + 1;
    const patience = this.ticks > this.dueAt ? this.#silentWhenDue : OUTAGE;
    for (const process of processes) {
      if (this.link.bus.isClosed()) process.lose("the broker closed the connection");
      else if (this.#outageTicks > patience) process.lose("the connection to the broker was lost");
      else if (this.link.connected) this.#check(process);
    }
    return this.ticks % this.#beat === 0;
  }

  #check(process: BusProcess): void {
    const slack = 2 * (this.#beat - 1);
    const afterOutage = this.ticks - this.#reconnectedAt <= 2 * ABSENT_AFTER_OUTAGE;
    // Another broker may have been lost, with the agent's connection and not ours.
    const mayBeMoving = afterOutage || isReplicated(this.link.bus);
    const withdraw = !process.heard && this.ticks >= this.withdrawAt;
    process.stalledTicks = process.input?.behind() ? process.stalledTicks + 1 : 0;
    const silent = ++process.silentTicks - slack;
    if (
      process.absentTicks !== undefined &&
      ++process.absentTicks - slack > (mayBeMoving ? ABSENT_AFTER_OUTAGE : ABSENT)
    ) {
      process.lose("its agent went away");
    } else if (withdraw && !afterOutage && this.ticks >= this.withdrawAt + ANSWER + slack) {
      process.lose("its agent did not answer");
    } else if (silent > (this.ticks > this.dueAt ? this.#silentWhenDue : SILENT) && (process.heard || withdraw)) {
      process.lose("its agent fell silent");
    } else if (
      (process.stalledTicks - slack) * TICK_MS >
      this.inputStallMs + (mayBeMoving ? ABSENT_AFTER_OUTAGE * TICK_MS : 0)
    ) {
      process.steer({ kill: true }, true);
      process.lose(`it took no input for ${Math.round(this.inputStallMs / 1000)} s`);
    } else {
      process.chaseControl();
      if (withdraw || process.silentTicks % (2 * this.#beat) === 0) process.send({ probe: true, withdraw }, true);
    }
  }
}
