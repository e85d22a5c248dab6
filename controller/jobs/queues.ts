// What the stored queues mean in the cluster's present state, and which nodes they leave to a job.
import { UsageError } from "../../proto/errors.ts";
import { wire } from "../../proto/messages.ts";
import type { Bounds } from "../../proto/tighten.ts";
import type { NodeSets } from "../node-sets.ts";
import { type Queue, queueOf, settingsOn } from "../schedule/settings.ts";
import type { State } from "../state.ts";

const RLIMITS = ["cpu", "data", "stack", "fsize", "rss", "core"] as const;
// Users choose the targets, so the cache is bounded by the node names that it holds.
const CACHED_NAMES = 2_000_000;
const NAMES_PER_ENTRY = 10;

export class Queues {
  private readonly resolved = new Map<string, Queue>();
  private readonly eligible = new Map<string, ReadonlySet<string>>();
  private cachedNames = 0;
  private version = -1;

  constructor(
    private readonly state: State,
    private readonly nodeSets: NodeSets,
  ) {}

  get(name: string): Queue {
    this.refresh();
    const stored = this.state.jobs.queues.get(name);
    if (!stored) throw new UsageError(`there is no queue ${JSON.stringify(name)}: see \`ctl queue ls\``);
    const queue = this.resolved.get(name) ?? queueOf(name, stored.settings, (text) => this.nodeSets.members(text));
    this.resolved.set(name, queue);
    return queue;
  }

  /** A lost job may turn up running after its queue has been removed. */
  ofJob(name: string): Queue {
    return this.state.jobs.queues.has(name) ? this.get(name) : { name, settings: {}, hosts: new Map() };
  }

  /** The tokens of the enrolled nodes among the targets, the queue's nodes and the user's grant. */
  nodesFor(user: wire.User, { targets, queue }: wire.JobDemand): ReadonlySet<string> {
    const { nodes } = this.get(queue).settings;
    const key = JSON.stringify([targets, nodes, user.allow]);
    const known = this.eligible.get(key);
    if (known) return known;
    const asked = targets ? this.nodeSets.enrolledIn(targets) : [...this.state.nodes.keys()];
    const ofQueue = nodes ? this.nodeSets.members(nodes) : undefined;
    const isGranted = this.nodeSets.grantOf(user);
    const found = new Set(asked.filter((n) => isGranted(n) && (ofQueue?.has(n) ?? true)));
    if (this.cachedNames > CACHED_NAMES) this.forgetNodes();
    this.cachedNames += found.size + NAMES_PER_ENTRY;
    this.eligible.set(key, found);
    return found;
  }

  boundsOn(queue: string, node: string): Bounds & { limits: wire.Limit[] } {
    const settings = settingsOn(this.ofJob(queue), node);
    const limits = RLIMITS.flatMap((resource) => {
      const most = settings[`rlimit${resource}`] ?? Number.POSITIVE_INFINITY;
      return Number.isFinite(most) ? [new wire.Limit({ resource, soft: most, hard: most })] : [];
    });
    return { nice: settings.nice, limits };
  }

  /** The paths whose free space the node must report. */
  diskPaths(node: string): string[] {
    const names = [...this.state.jobs.queues.keys()];
    return [...new Set(names.flatMap((name) => settingsOn(this.get(name), node).minfree?.path ?? []))].sort();
  }

  private forgetNodes(): void {
    this.eligible.clear();
    this.cachedNames = 0;
  }

  private refresh(): void {
    const version = this.state.version + this.state.jobs.queuesVersion;
    if (version === this.version) return;
    this.version = version;
    this.resolved.clear();
    this.forgetNodes();
  }
}
