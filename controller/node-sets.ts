// What node-set text means in the cluster's present state.
import { type GroupResolver, NodeSet, NodeSetError } from "../nodeset/index.ts";
import type { wire } from "../proto/messages.ts";
import { tokenOf } from "../proto/names.ts";
import type { State } from "./state.ts";

/** Lets a caller change or watch the look-up of groups. */
type GroupText = (name: string) => string | undefined;

function inCluster<Value>(source: string | undefined, value: Value): Value {
  if (source === undefined) return value;
  throw new NodeSetError(`the controller knows only the cluster's own groups, not those of the source ${source}`);
}

export class NodeSets {
  private readonly cache = new Map<string, ReadonlySet<string>>();
  private everyNode: string | undefined;
  private version = -1;

  constructor(private readonly state: State) {}

  parse(text: string, groupText: GroupText = (name) => this.state.group(name)?.nodes): NodeSet {
    const groups: GroupResolver = {
      nodesOf: (name, source) => inCluster(source, groupText(name)),
      list: (source) => inCluster(source, [...this.state.groups.values()]).map(({ name }) => name),
      all: (source) => inCluster(source, this.enrolled()),
    };
    return NodeSet.parse(text, { groups, ignoreCase: true });
  }

  /** Every enrolled node, folded. */
  enrolled(): string {
    this.refresh();
    this.everyNode ??= NodeSet.of([...this.state.nodes.values()].map(({ name }) => name)).toString();
    return this.everyNode;
  }

  /** The tokens of the nodes in a stored group or grant. */
  members(text: string): ReadonlySet<string> {
    this.refresh();
    const members = this.cache.get(text) ?? new Set([...this.parse(text)].map(tokenOf));
    this.cache.set(text, members);
    return members;
  }

  /** Tells whether a node is within the user's grant. */
  grantOf({ allow }: wire.User): (node: string) => boolean {
    if (allow === "*") return () => true;
    const members = this.members(allow);
    return (node) => members.has(tokenOf(node));
  }

  private refresh(): void {
    if (this.version === this.state.version) return;
    this.version = this.state.version;
    this.cache.clear();
    this.everyNode = undefined;
  }
}
