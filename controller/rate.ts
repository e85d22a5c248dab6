// How much of the controller each user and node may take.
import type { Asker } from "../proto/subjects.ts";
import { now } from "./clock.ts";

const RATES = {
  user: { perSecond: 2000, burst: 10_000 },
  node: { perSecond: 500, burst: 1000 },
  // A whole rack may boot with one token.
  token: { perSecond: 2000, burst: 10_000 },
};
// Counted for each verb, so that a sender's long polls do not hold up its other requests.
const IN_PROGRESS = { user: 2000, node: 200, token: 2000 };
const IN_PROGRESS_BYTES = 64 << 20;
// Milliseconds of the controller's one thread. Requests differ too much in cost for their number to be enough.
const WORK = { perSecond: 500, burst: 2000 };

/** Credit that grows back at a steady rate. It may be overdrawn. */
export class Bucket {
  private credit: number;
  private at = now();

  constructor(private readonly rate: { perSecond: number; burst: number }) {
    this.credit = rate.burst;
  }

  get hasCredit(): boolean {
    const at = now();
    this.credit = Math.min(this.rate.burst, this.credit + ((at - this.at) / 1000) * this.rate.perSecond);
    this.at = at;
    return this.credit >= 1;
  }

  take(amount: number): void {
    this.credit -= amount;
  }
}

export class Allowance {
  private readonly requests: Bucket;
  private readonly work = new Bucket(WORK);
  private readonly inProgress = new Map<string, number>();
  private bytes = 0;

  constructor(private readonly role: Asker) {
    this.requests = new Bucket(RATES[role]);
  }

  /** Returns the limit that the request would pass. Otherwise it is in progress until `leave`. */
  enter(verb: string, bytes: number): string | undefined {
    const open = this.inProgress.get(verb) ?? 0;
    if (open >= IN_PROGRESS[this.role]) return `${open} requests of one kind in progress`;
    if (this.bytes >= IN_PROGRESS_BYTES) return `${IN_PROGRESS_BYTES >> 20} MiB of requests in progress`;
    if (!this.requests.hasCredit) return `${RATES[this.role].perSecond} requests a second`;
    if (!this.work.hasCredit) return "half of the controller's time";
    this.requests.take(1);
    this.inProgress.set(verb, open + 1);
    this.bytes += bytes;
    return undefined;
  }

  leave(verb: string, bytes: number): void {
    const open = (this.inProgress.get(verb) ?? 0) - 1;
    if (open > 0) this.inProgress.set(verb, open);
    else this.inProgress.delete(verb);
    this.bytes -= bytes;
  }

  /** Charges the time until `step` returns, and not that for which its promise then waits. */
  charge<Result>(step: () => Result): Result {
    const began = now();
    try {
      return step();
    } finally {
      // A controller that was frozen in mid-step must not hold all that time against the sender.
      this.work.take(Math.min(now() - began, WORK.burst));
    }
  }
}

/** The broker lets only issued credentials send, which bounds their number. */
export class Allowances {
  private readonly bySender = new Map<string, Allowance>();

  of(role: Asker, token: string): Allowance {
    const key = `${role}.${token}`;
    const allowance = this.bySender.get(key) ?? new Allowance(role);
    this.bySender.set(key, allowance);
    return allowance;
  }
}
