import { BlockList, isIP } from "node:net";
import { wire } from "../../proto/messages.ts";
import { RELAY_BRANCHES } from "../../proto/pacing.ts";

// These lead to the machine that connects.
const own = new BlockList();
own.addSubnet("127.0.0.0", 8);
own.addSubnet("0.0.0.0", 8);
own.addSubnet("::", 127, "ipv6");

/** Nodes with the same answer can be expected to reach each other. Empty for one that takes no part. */
function siteOf({ broker, address }: wire.RelayPost): string {
  const version = isIP(address);
  if (broker === "" || version === 0) return "";
  return `${version} ${own.check(address, version === 4 ? "ipv4" : "ipv6")} ${broker}`;
}

/**
 * One tree for each broker or gateway, so that no frame crosses between sites twice. Each subtree is a stretch of the
 * given order, which keeps racks together.
 */
export function arrange<Node>(posts: ReadonlyMap<Node, wire.RelayPost>): Map<Node, wire.RelayPlace> {
  const places = new Map<Node, wire.RelayPlace>();
  const grow = (members: [Node, wire.RelayPost][], upstream: wire.RelayPost | undefined, depth: number): void => {
    const at = members.findIndex(([, { port }]) => port > 0);
    const [node, post] = members[Math.max(at, 0)] ?? [];
    if (node === undefined) return;
    const rest = members.toSpliced(Math.max(at, 0), 1);
    const size = Math.ceil(rest.length / RELAY_BRANCHES);
    const downstream = at < 0 || size === 0 ? 0 : Math.ceil(rest.length / size);
    places.set(node, new wire.RelayPlace({ upstream, depth, downstream }));
    // If none of them can serve, the rest stay with the broker.
    if (at < 0) for (const [other] of rest) places.set(other, new wire.RelayPlace());
    for (let branch = 0; branch < downstream; branch++) {
      grow(rest.slice(branch * size, (branch + 1) * size), post, depth + 1);
    }
  };
  const sites = new Map<string, [Node, wire.RelayPost][]>();
  for (const member of posts) {
    const site = siteOf(member[1]);
    if (!sites.has(site)) sites.set(site, []);
    sites.get(site)?.push(member);
  }
  for (const [site, members] of sites) if (site !== "") grow(members, undefined, 0);
  return places;
}
