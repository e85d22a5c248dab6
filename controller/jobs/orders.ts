// Brings agents in line with the stored state.
import { wire } from "../../proto/messages.ts";
import { subjects } from "../../proto/subjects.ts";
import { now } from "../clock.ts";
import { AHEAD_LIFE_MS } from "../schedule/handover.ts";
import { Courier } from "./courier.ts";
import type { Contact, Fleet } from "./fleet.ts";
import { isAhead, isPlaced, type JobSet } from "./job-set.ts";
import { batchOf, type Site, startOf } from "./launch.ts";
import type { Parts } from "./parts.ts";
import type { Queues } from "./queues.ts";
import { isProofIn } from "./transitions.ts";

// Longer than an agent holds back news of a start, and than a kill takes.
const RESEND_MS = 4000;

type Action = "start" | "kill" | "suspend" | "resume" | "recall";

export class Orders {
  /** By open attempt. `isOnly`: no other order for it was ever sent, by any controller. */
  private readonly sent = new Map<string, { action: Action | "batch"; at: number; isOnly: boolean }>();
  /** Open attempts that their agent's list lacked, and that it has not told of since. */
  private readonly missed = new Set<string>();
  private readonly courier: Courier;

  /** `bounced` gets the attempts whose only start surely reached nobody. */
  constructor(
    private readonly parts: Parts,
    private readonly fleet: Fleet,
    private readonly queues: Queues,
    bounced: (attempts: string[]) => void,
  ) {
    this.courier = new Courier(parts, (attempts) => bounced(attempts.filter((id) => this.sent.get(id)?.isOnly)));
  }

  /** Sends what the job's record calls for, unless that has just been sent. `isNew`: it has just been placed. */
  pursue(job: wire.StoredJob, isNew = false): void {
    // `sendAhead` follows.
    if (!job.open || (isNew && job.ahead)) return;
    const contact = this.fleet.contactOf(job.node);
    const action = contact && this.actionFor(job, contact);
    if (action) this.order(job, contact, action, isNew);
  }

  /** For jobs that have just been placed ahead on the node. */
  sendAhead(set: JobSet, node: string, contact: Contact, jobs: wire.StoredJob[]): void {
    const sent = { action: "batch", at: now(), isOnly: true } as const;
    for (const { attemptId } of jobs) this.sent.set(attemptId, sent);
    this.send(node, { batch: batchOf(set, jobs, this.siteOf(set, node, contact)) });
  }

  /** Asks for a job that waits ahead. The node's answer is that it has started, or that it never will. */
  recall(job: wire.StoredJob): void {
    const contact = this.fleet.contactOf(job.node);
    if (contact && job.cancelledAt === 0) this.order(job, contact, "recall", false);
  }

  private order(job: wire.StoredJob, contact: Contact, action: Action, isOnly: boolean): void {
    const { attemptId: attempt, node } = job;
    const last = this.sent.get(attempt);
    if (last?.action === action && now() - last.at < RESEND_MS) return;
    this.sent.set(attempt, { action, at: now(), isOnly });
    const set = this.parts.state.jobs.setOf(job);
    const start = action === "start" && startOf(set, job, this.siteOf(set, node, contact));
    this.send(node, start ? { attempt, start: Object.assign(start, { first: isOnly }) } : { attempt, [action]: true });
  }

  miss(attempt: string): void {
    this.missed.add(attempt);
    this.sent.delete(attempt);
  }

  heard(attempt: string): void {
    this.missed.delete(attempt);
  }

  /** The attempt is of no more interest. */
  settle(attempt: string): void {
    this.missed.delete(attempt);
    this.sent.delete(attempt);
  }

  private siteOf(set: JobSet, node: string, contact: Contact): Site {
    const bounds = this.queues.boundsOn(set.demand.queue, node);
    return { contact, bounds, node: this.parts.state.nodes.get(node)?.name };
  }

  private actionFor(job: wire.StoredJob, { store }: Contact): Action | undefined {
    if (job.cancelledAt > 0) return "kill";
    if (isAhead(job)) {
      const last = this.sent.get(job.attemptId);
      const mayStay = job.state === "pending" && last?.action === "batch" && now() - last.at < AHEAD_LIFE_MS;
      return mayStay ? undefined : "recall";
    }
    if (isPlaced(job.state) && isProofIn(store, job, Date.now())) return "start";
    const isToStop = job.userStop !== "" || job.queueStop !== "";
    // Where the state is in doubt, an order that changes nothing makes the agent tell it.
    const isInDoubt = this.missed.has(job.attemptId) || !job.confirmed || !isPlaced(job.state);
    if (!isInDoubt && isToStop === (job.state === "suspended")) return undefined;
    return isToStop ? "suspend" : "resume";
  }

  /** Sends the order once, if the node is up. */
  send(node: string, order: wire.AttemptOrder.$Properties): void {
    const contact = this.fleet.contactOf(node);
    if (contact) this.courier.send(subjects.order(node, contact.instance), new wire.AttemptOrder(order));
  }
}
