import { NodeSet } from "../../nodeset/index.ts";
import { verbs } from "../../proto/api.ts";
import { UsageError } from "../../proto/errors.ts";
import { isAddress } from "../../proto/home.ts";
import { wire } from "../../proto/messages.ts";
import { checkName } from "../../proto/names.ts";
import { certificatesIn } from "../../proto/vouch.ts";
import { clip, type Note } from "../auditor.ts";
import { checkUnused, fixedNodes, revocationOf } from "../enrolment.ts";
import { forAdmins, forUsers } from "../handler.ts";
import type { Leader } from "../leader.ts";
import { gatewayBytes } from "../room.ts";

// At each change of keys, a broker compares each of a gateway's subscriptions with each subject that it may receive.
// With the longest names, this many also fill the JWT of its account.
const MAX_NODES = 512;
// All are listed in one answer.
const MAX_GATEWAYS = 500;
const MAX_SERVERS = 16;
const MAX_CA_LENGTH = 8192;

function existing({ state }: Leader, name: string): wire.Gateway {
  const gateway = state.gateway(checkName("gateway", name));
  if (gateway) return gateway;
  throw new UsageError(`there is no gateway ${name}: see \`ctl gateway ls\``);
}

function ownNodes(leader: Leader, text: string, own?: wire.Gateway): string {
  const nodes = fixedNodes(leader, text, "a gateway", MAX_NODES);
  for (const other of leader.state.gateways.values()) {
    const shared = NodeSet.parse(other.nodes, { ignoreCase: true }).intersection(nodes);
    if (other === own || shared.size === 0) continue;
    throw new UsageError(`the gateway ${other.name} serves ${shared}, and a node has one: see \`ctl gateway set\``);
  }
  return nodes.toString();
}

/** Only the certificates, since every user can read it and the file may have held a key too. */
function caIn(text: string): string {
  try {
    const certificates = text.length > MAX_CA_LENGTH ? [] : certificatesIn(text).filter(({ ca }) => ca);
    if (certificates.length > 0) return certificates.join("");
  } catch {
    // Reported below.
  }
  throw new UsageError("that is no CA's certificate: name a copy of the gateway's ca.pem");
}

function checkServers(servers: string[]): string[] {
  const isValid = (address: string): boolean => address.length < 300 && isAddress(address);
  if (servers.length > 0 && servers.length <= MAX_SERVERS && servers.every(isValid)) return servers;
  throw new UsageError(`a gateway has 1 to ${MAX_SERVERS} addresses, such as gw1:4222`);
}

const noteOf = ({ name, nodes }: wire.Gateway): Note => ({
  what: clip(name, 64),
  nodes: clip(nodes, 1000),
});

const nowInSeconds = (): number => Math.floor(Date.now() / 1000);

export const gatewayAdd = forAdmins(verbs.gatewayAdd, {
  describe: (ask) => noteOf(ask),
  decide(leader, _admin, { name, key, nodes, servers, ca }) {
    const { state, authority, revocations } = leader;
    const act = async (): Promise<wire.GatewayIssued> => {
      await revocations.enforce();
      return new wire.GatewayIssued({ jwt: authority.uplinkJwt({ name, key }), accountJwt: revocations.news });
    };
    const known = state.gateway(checkName("gateway", name));
    if (known?.key === key) return { act };
    if (known) throw new UsageError(`the gateway ${known.name} exists: first \`ctl gateway revoke ${name}\``);
    if (state.gateways.size >= MAX_GATEWAYS) throw new UsageError(`there are ${MAX_GATEWAYS} gateways: the limit`);
    checkUnused(state, name, key);
    const terms = { nodes: ownNodes(leader, nodes), servers: checkServers(servers), ca: caIn(ca) };
    const gatewaySet = new wire.Gateway({ name, key, ...terms, changed: nowInSeconds() });
    revocations.room.checkEnrolment(gatewayBytes(name));
    return { audit: { nodes: terms.nodes }, changes: [new wire.LogEvent({ gatewaySet })], act };
  },
});

export const gatewaySet = forAdmins(verbs.gatewaySet, {
  describe: (ask) => noteOf(ask),
  decide(leader, _admin, { name, nodes, servers, ca }) {
    const old = existing(leader, name);
    const gatewaySet = new wire.Gateway({
      ...old,
      nodes: nodes ? ownNodes(leader, nodes, old) : old.nodes,
      servers: servers.length > 0 ? checkServers(servers) : old.servers,
      ca: ca ? caIn(ca) : old.ca,
      changed: Math.max(nowInSeconds(), old.changed + 1),
    });
    return {
      audit: { nodes: gatewaySet.nodes },
      changes: [new wire.LogEvent({ gatewaySet })],
      act: () => leader.revocations.enforce().then(() => new wire.Empty()),
    };
  },
});

export const gatewayList = forUsers(verbs.gatewayList, {
  decide: ({ state }) => ({ act: () => new wire.GatewayList({ gateways: [...state.gateways.values()] }) }),
});

export const gatewayRevoke = forAdmins(verbs.gatewayRevoke, {
  describe: ({ name }) => ({ what: clip(name, 64) }),
  decide(leader, _admin, { name }) {
    const gateway = existing(leader, name);
    return {
      audit: { nodes: gateway.nodes },
      changes: [revocationOf("gateway", gateway)],
      act: () => leader.revocations.enforce().then(() => new wire.Empty()),
    };
  },
});
