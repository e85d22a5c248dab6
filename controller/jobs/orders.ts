// Brings agents in line with the stored state.
import { wire } from "../../proto/messages.ts";
import { subjects } from "../../proto/subjects.ts";
import { now } from "../clock.ts";
import { Courier } from "./courier.ts";
import type { Contact, Fleet } from "./fleet.ts";
import { isPlaced } from "./job-set.ts";
import { startOf } from "./launch.ts";
import type { Parts } from "./parts.ts";
import type { Queues } from "./queues.ts";
import { isProofIn } from "./transitions.ts";

// Longer than an agent holds back news of a start, and than a kill takes.
const RESEND_MS = 4000;

type Action = "start" | "kill" | "suspend" | "resume";

export class Orders {
  /** By open attempt. `isOnly`: no other order for it was ever sent, by any controller. */
  private readonly sent = new Map<string, { action: Action; at: number; isOnly: boolean }>();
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
    const contact = this.fleet.contactOf(job.node);
    const action = contact && this.actionFor(job, contact);
    const { attemptId: attempt, node } = job;
    const last = this.sent.get(attempt);
    if (!action || (last?.action === action && now() - last.at < RESEND_MS)) return;
    this.sent.set(attempt, { action, at: now(), isOnly: isNew });
    this.send(node, action === "start" ? { attempt, start: this.startOf(job) } : { attempt, [action]: true });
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

  private startOf(job: wire.StoredJob): wire.AttemptStart {
    const { jobs, nodes } = this.parts.state;
    const set = jobs.setOf(job);
    return startOf(set, job, this.queues.boundsOn(set.demand.queue, job.node), nodes.get(job.node)?.name);
  }

  private actionFor(job: wire.StoredJob, { store }: Contact): Action | undefined {
    if (!job.open) return undefined;
    if (job.cancelledAt > 0) return "kill";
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
