// Brokers take a leaf node's word for what it sends, whatever its permissions say. So each gateway gets a NATS account
// of its own, and nothing passes between that and the cluster's but what their JWTs import.
import type { Import } from "@nats-io/jwt";
import { ACCOUNT_LIMITS, type Claims, FOR_EVER, UNLIMITED } from "./claims.ts";
import { tokenOf } from "./names.ts";
import { subjects } from "./subjects.ts";

/** A gateway's name, and the key of its account. */
export interface Enclave {
  name: string;
  account: string;
}

const ASKERS = ["node", "token"] as const;

/** What the cluster's account takes from a gateway's: requests, with the gateway's name added for the controller. */
export function importsFrom({ name, account }: Enclave): Import[] {
  return ASKERS.map((role) => ({
    name: "",
    account,
    type: "stream",
    subject: subjects.request(role, "*", "*"),
    local_subject: `${subjects.request(role, "$1", "$2")}.${tokenOf(name)}`,
  }));
}

/** `cluster` is the key of the cluster's account. */
export function enclaveClaims({ name, account }: Enclave, cluster: string, nodes: string[], iat: number): Claims {
  const take = (type: "stream" | "service", subject: string): Import => ({ name: "", account: cluster, type, subject });
  const receives = [
    subjects.accountNews,
    subjects.rollCall,
    subjects.toAllAgents("*", "*"),
    `${subjects.inbox("token", "*")}.>`,
    ...nodes.flatMap((node) => [
      subjects.order(node, "*"),
      subjects.toAgent(node, "*", "*", "*"),
      `${subjects.inbox("node", node)}.>`,
    ]),
  ];
  const nats = {
    // Under a limit on clients, each update would drop the gateway too.
    limits: { ...ACCOUNT_LIMITS, leaf: -1 },
    exports: ASKERS.map((role) => ({ name: role, type: "stream" as const, subject: subjects.request(role, "*", "*") })),
    imports: [
      ...receives.map((subject) => take("stream", subject)),
      // As a service, because then it is the sender's account that lists the subjects.
      ...nodes.map((node) => take("service", subjects.toClient("*", "*", node))),
    ],
  };
  return { type: "account", name: `gateway:${name}`, sub: account, iat, nats };
}

/** Its issue time makes it the newest for good. */
export function closedEnclaveClaims({ name, account }: Enclave): Claims {
  const nats = { limits: { ...ACCOUNT_LIMITS, conn: 0 }, revocations: { "*": FOR_EVER } };
  return { type: "account", name: `gateway:${name}`, sub: account, iat: FOR_EVER, nats };
}

export function uplinkClaims(name: string, key: string): Claims {
  const nats = { ...UNLIMITED, allowed_connection_types: ["LEAFNODE" as const] };
  return { type: "user", name: `gateway:${name}`, sub: key, nats };
}
