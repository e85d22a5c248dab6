// Every subject on the bus, and who may use it. The sender's name is always a token that its permissions pin.
import { tokenOf } from "./names.ts";

/** Those who send requests. A `token` is any holder of a join token. */
export type Asker = "user" | "node" | "token";
export type Role = Asker | "controller" | "system";

/** `*` in place of a name or id gives the pattern to subscribe to. */
export const subjects = {
  /** A request from a user or node to the leading controller. */
  request: (role: Asker, name: string, verb: string): string => `ctl.ask.${role}.${tokenOf(name)}.${verb}`,
  /** The prefix of all reply subjects of one identity. */
  inbox: (role: Role, name: string): string => `ctl.reply.${role}.${tokenOf(name)}`,
  /** From the controller to one agent instance. Nobody may subscribe with a wildcard, or no 503 would come. */
  order: (node: string, instance: string): string => `ctl.order.${tokenOf(node)}.${instance}`,
  /** From the controller to all agents: report now. */
  rollCall: "ctl.roll",
  /** From a node to the user who started a run. */
  toClient: (user: string, run: string, node: string): string => `ctl.out.${tokenOf(user)}.${run}.${tokenOf(node)}`,
  /** From that user to one agent instance. */
  toAgent: (node: string, instance: string, user: string, run: string): string =>
    `ctl.in.${tokenOf(node)}.${instance}.${tokenOf(user)}.${run}`,
  /** From that user to all agents of the run. Any node can listen, so its messages are sealed. */
  toAllAgents: (user: string, run: string): string => `ctl.all.${tokenOf(user)}.${run}`,
  /** Likewise, the frames of its input, for those that do not get them from another node. */
  frames: (user: string, run: string): string => `ctl.all.${tokenOf(user)}.${run}-frames`,
  /** Answered by the leading controller. */
  leader: "ctl.controller.leader",
  /** To the leading controller, from a reader who cannot rebuild the state from the log. */
  logGap: "ctl.controller.gap",
  /** Captured by the JetStream stream that holds the state. */
  log: "ctl.controller.log",
  /** From the controller to gateways: the account's JWT, which lists the revoked keys. */
  accountNews: "ctl.controller.account",
  /** In the system account. */
  claimsUpdate: "$SYS.REQ.CLAIMS.UPDATE",
  claimsLookup: (account: string): string => `$SYS.REQ.ACCOUNT.${account}.CLAIMS.LOOKUP`,
  brokerStreams: (account: string): string => `$SYS.REQ.ACCOUNT.${account}.JSZ`,
  disconnects: (account: string): string => `$SYS.ACCOUNT.${account}.DISCONNECT`,
};

export interface Permissions {
  publish: string[];
  subscribe: string[];
}

/** What the broker lets an identity do. `name` must have passed `checkName`. */
export function permissionsOf(role: Role, name: string): Permissions {
  const replies = `${subjects.inbox(role, name)}.>`;
  switch (role) {
    case "user":
      return {
        publish: [
          subjects.request(role, name, "*"),
          subjects.toAgent("*", "*", name, "*"),
          subjects.toAllAgents(name, "*"),
        ],
        subscribe: [replies, subjects.toClient(name, "*", "*")],
      };
    case "node":
      return {
        publish: [subjects.request(role, name, "*"), subjects.toClient("*", "*", name)],
        subscribe: [
          replies,
          subjects.order(name, "*"),
          subjects.rollCall,
          subjects.toAgent(name, "*", "*", "*"),
          subjects.toAllAgents("*", "*"),
        ],
      };
    case "token":
      return { publish: [subjects.request(role, name, "join")], subscribe: [replies] };
    case "controller":
      return {
        publish: ["ctl.reply.>", subjects.order("*", "*"), subjects.rollCall, "ctl.controller.>", "$JS.API.>"],
        subscribe: [replies, "ctl.ask.>", subjects.leader, subjects.logGap],
      };
    case "system":
      return {
        publish: [subjects.claimsUpdate, subjects.claimsLookup("*"), subjects.brokerStreams("*")],
        subscribe: [replies, subjects.disconnects("*")],
      };
  }
}
