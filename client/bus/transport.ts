import type { Launch, Processes, Target, Transport } from "../transport.ts";
import type { Connection, Located } from "./connection.ts";
import { BusWave } from "./wave.ts";

/** Runs processes through agents. */
export class BusTransport implements Transport {
  /** `located`, if given, serves the first wave, which then needs no request of its own to find its agents. */
  constructor(
    private readonly connection: Connection,
    private located: Located | undefined,
    /** The caller tries ssh where a node is unreachable, which the audit record must say. */
    private readonly sshFallback: boolean,
  ) {}

  start(targets: readonly Target[], launch: Launch): Processes {
    const known = this.located;
    this.located = undefined;
    const located = known ? Promise.resolve(known) : this.connection.locate(targets.map(({ node }) => node));
    return new BusWave(this.connection, targets, launch, located, this.sshFallback);
  }
}
