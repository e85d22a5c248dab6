// The nodes as the planner sees them. None of it is stored: agents tell a new leader.
import { wire } from "../../proto/messages.ts";
import { newId } from "../../proto/names.ts";
import { now } from "../clock.ts";
import type { Presence } from "../presence.ts";
import { type NodeView, unseenLoad } from "../schedule/snapshot.ts";
import type { State } from "../state.ts";
import { isPlaced } from "./job-set.ts";
import type { Queues } from "./queues.ts";

// An agent that declines one start is likely to decline the next, and must not be asked in a tight loop.
const REST_AFTER_DECLINE_MS = 1000;

type Usage = Pick<NodeView, "capacity" | "used" | "running" | "exclusive" | "unseen">;

/** An agent that has listed its attempts. */
export interface Contact {
  instance: string;
  store: string;
  takesBatches: boolean;
  /** Names this stretch of contact. A job from an earlier one may hold a slot that is no longer counted. */
  stretch: string;
}

export class Fleet {
  private readonly contacts = new Map<string, Contact>();
  private readonly restingUntil = new Map<string, number>();
  private readonly usages = new Map<string, { report: wire.Report | undefined; usage: Usage }>();
  private queuesVersion = -1;

  constructor(
    private readonly state: State,
    private readonly presence: Presence,
    private readonly queues: Queues,
  ) {}

  meet(node: string, { instance, store, takesBatches }: wire.JobNews): void {
    const known = this.contacts.get(node);
    if (known?.instance === instance && known.store === store) return;
    this.contacts.set(node, { instance, store, takesBatches, stretch: newId() });
  }

  /** Even an agent that was only frozen must list its attempts again, because some may have been superseded. */
  giveUp(node: string): void {
    this.contacts.delete(node);
  }

  /** Undefined if the node is down, or its present agent has not listed its attempts. */
  contactOf(node: string): Contact | undefined {
    const contact = this.contacts.get(node);
    return contact?.instance === this.presence.instanceOf(node) ? contact : undefined;
  }

  /** Its agent is up, and cannot learn what becomes of its jobs. */
  isStuck(node: string): boolean {
    return this.presence.faultsOf(node).some(({ kind }) => kind === "keeper" || kind === "journal");
  }

  rest(node: string): void {
    this.restingUntil.set(node, now() + REST_AFTER_DECLINE_MS);
  }

  views(nodes: Iterable<string>): Map<string, NodeView> {
    const views = new Map<string, NodeView>();
    for (const node of nodes) views.set(node, this.view(node));
    return views;
  }

  view(name: string): NodeView {
    const { marks, changedNodes, queuesVersion } = this.state.jobs;
    if (queuesVersion !== this.queuesVersion) this.usages.clear();
    this.queuesVersion = queuesVersion;
    const seen = this.presence.lastSighting(name);
    const report = seen?.report;
    let known = this.usages.get(name);
    if (changedNodes.delete(name) || !known || known.report !== report) {
      known = { report, usage: this.usageOf(name, report?.facts, seen?.time ?? 0) };
      this.usages.set(name, known);
    }
    const { capacity, used, running, exclusive, unseen } = known.usage;
    const up = this.contactOf(name) !== undefined && now() >= (this.restingUntil.get(name) ?? 0);
    const { drained = false, score = 0 } = marks.get(name) ?? {};
    const load1 = Math.max(report?.load?.load1 || 0, 0);
    const freeDisk = report?.freeDisk ?? {};
    const fault = this.presence.faultsOf(name)[0]?.cause;
    return { name, up, drained, fault, score, load1, freeDisk, capacity, used, running, exclusive, unseen };
  }

  private usageOf(node: string, facts: wire.Facts | null | undefined, sampledAt: number): Usage {
    const table = this.state.jobs;
    const used = new Map<string, number>();
    const running = new Map<string, number>();
    let [exclusive, unseen] = [false, 0];
    const add = (demand: wire.JobDemand, startedAt: number): void => {
      for (const [name, amount] of Object.entries(demand.needs)) used.set(name, (used.get(name) ?? 0) + amount);
      running.set(demand.queue, (running.get(demand.queue) ?? 0) + 1);
      exclusive ||= demand.exclusive || this.queues.ofJob(demand.queue).settings.exclusive === true;
      unseen += unseenLoad(demand.needs.cpus ?? 1, sampledAt - startedAt);
    };
    for (const job of table.open.get(node) ?? []) if (isPlaced(job.state)) add(table.setOf(job).demand, job.startedAt);
    for (const { demand, startedAt } of table.slotsOn.get(node) ?? [])
      add(new wire.JobDemand({ ...demand }), startedAt);
    const capacity = facts ? { ...facts.resources, cpus: facts.cpus, memory: facts.memoryTotal } : {};
    return { capacity, used: Object.fromEntries(used), running, exclusive, unseen };
  }
}
