// What node-set text means in the cluster's present state.
import { type GroupResolver, NodeSet, NodeSetError, withBoundedEffort } from "../nodeset/index.ts";
import type { wire } from "../proto/messages.ts";
import { tokenOf } from "../proto/names.ts";
import type { State } from "./state.ts";

// Groups and grants are held name by name.
const MAX_NODES = 200_000;
const MAX_TEXT = 1 << 20;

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

  /** For text from a request: it is refused if it would hold the controller up. */
  parse(text: string, groupText?: GroupText): NodeSet {
    if (text.length > MAX_TEXT) throw new NodeSetError(`a node set has at most ${MAX_TEXT} characters: use ranges`);
    // Folding the enrolled nodes is not this text's work.
    if (/[*?@]/.test(text)) this.enrolled();
    const nodes = withBoundedEffort(() => this.evaluate(text, groupText));
    if (nodes.size <= MAX_NODES) return nodes;
    throw new NodeSetError(`the node set has ${nodes.size} nodes, and the controller's limit is ${MAX_NODES}`);
  }

  /** The tokens of the enrolled nodes in a set, at a cost that the size of the cluster bounds. */
  enrolledIn(text: string): string[] {
    const { nodes } = this.state;
    const asked = this.parse(text);
    if (asked.size <= nodes.size) return [...asked].map(tokenOf).filter((token) => nodes.has(token));
    return [...nodes].flatMap(([token, { name }]) => (asked.has(name) ? [token] : []));
  }

  private evaluate(text: string, groupText: GroupText = (name) => this.state.group(name)?.nodes): NodeSet {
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
    const members = this.cache.get(text) ?? new Set([...this.evaluate(text)].map(tokenOf));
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
