// The keeper's news for its agents. An end that frees no slot waits for others, so that many share each later step.
import type { Socket } from "node:net";
import { wire } from "../../proto/messages.ts";
import { TAIL_BYTES } from "./held.ts";
import type { Holding } from "./holding.ts";
import { type Reply, reply } from "./viewer.ts";

const GATHER_MS = 100;
const ENDS_PER_WAITING = 3;

function tailOf({ log }: Holding): Uint8Array | undefined {
  try {
    return log.end > 0 ? log.tail(TAIL_BYTES) : undefined;
  } catch {
    // The agent then asks for it, and logs the cause.
    return undefined;
  }
}

export class Bulletin {
  private ends: wire.KeeperEnd[] = [];
  private timer: NodeJS.Timeout | undefined;

  constructor(private readonly agents: ReadonlySet<Socket>) {}

  /** `waiting` jobs are left in its line. */
  tell(holding: Holding, waiting: number): void {
    const record = holding.describe();
    if (holding.line) this.ends.push(new wire.KeeperEnd({ record, tail: tailOf(holding) }));
    if (!holding.line) this.send({ done: record });
    // The news brings the next batch, which must come before the line runs dry.
    else if (!record.successor || this.ends.length >= ENDS_PER_WAITING * waiting) this.send({});
    else this.timer ??= setTimeout(() => this.send({}), GATHER_MS);
  }

  giveBack(ids: string[]): void {
    this.send({ givenBack: ids });
  }

  private send(fields: Reply): void {
    const { ends } = this;
    this.ends = [];
    clearTimeout(this.timer);
    this.timer = undefined;
    for (const agent of this.agents) reply(agent, { ...fields, ends });
  }
}
