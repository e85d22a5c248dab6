// All that the log holds. Only `apply` changes it, so a replay gives the same state as the leader had.
import { wire } from "../proto/messages.ts";
import { isName, tokenOf } from "../proto/names.ts";
import { AuditLog } from "./audit-log.ts";
import { JobTable } from "./jobs/table.ts";

export function sessionKey({ owner, name }: { owner: string; name: string }): string {
  return `${tokenOf(owner)}/${name}`;
}

export class State {
  /** By token. */
  readonly nodes = new Map<string, wire.Identity>();
  readonly users = new Map<string, wire.User>();
  readonly groups = new Map<string, wire.Group>();
  readonly gateways = new Map<string, wire.Gateway>();
  /** By key, like `holders`. */
  readonly revoked = new Map<string, wire.Revocation>();
  readonly holders = new Map<string, { kind: "node" | "user" | "gateway"; name: string }>();
  /** By `sessionKey`. */
  readonly sessions = new Map<string, wire.Session>();
  /** Join tokens, by id. */
  readonly tokens = new Map<string, wire.JoinToken>();
  readonly audit = new AuditLog();
  readonly jobs = new JobTable();
  /** Grows whenever a node set may have changed its meaning. */
  version = 0;
  /** Grows whenever the broker must be told of a change to `revoked`, `issuers` or `gateways`. */
  trustVersion = 0;

  issuers(): string[] {
    const signed = [...this.nodes.values(), ...this.users.values(), ...this.tokens.values()];
    return [...new Set(signed.flatMap(({ issuer }) => issuer || []))];
  }

  node(name: string): wire.Identity | undefined {
    return isName("node", name) ? this.nodes.get(tokenOf(name)) : undefined;
  }

  user(name: string): wire.User | undefined {
    return isName("user", name) ? this.users.get(tokenOf(name)) : undefined;
  }

  group(name: string): wire.Group | undefined {
    return isName("group", name) ? this.groups.get(tokenOf(name)) : undefined;
  }

  gateway(name: string): wire.Gateway | undefined {
    return isName("gateway", name) ? this.gateways.get(tokenOf(name)) : undefined;
  }

  apply(event: wire.LogEvent): void {
    const { nodeAdded, userAdded, revoked, groupSet, groupDeleted, gatewaySet } = event;
    // The broker has been told of a batch's issuer in advance.
    const hasJoined = nodeAdded?.issuer && !nodeAdded.batch;
    if (revoked || hasJoined || gatewaySet || event.tokenAdded || event.tokenDeleted) this.trustVersion++;
    if (nodeAdded) {
      this.holders.delete(this.node(nodeAdded.name)?.key ?? "");
      this.nodes.set(tokenOf(nodeAdded.name), nodeAdded);
      this.holders.set(nodeAdded.key, { kind: "node", name: nodeAdded.name });
    } else if (userAdded) {
      this.users.set(tokenOf(userAdded.name), userAdded);
      this.holders.set(userAdded.key, { kind: "user", name: userAdded.name });
    } else if (revoked) {
      this.revoked.set(revoked.key, revoked);
      const kind = this.holders.get(revoked.key)?.kind;
      if (kind) {
        this.holders.delete(revoked.key);
        ({ node: this.nodes, user: this.users, gateway: this.gateways })[kind].delete(tokenOf(revoked.name));
        if (revoked.kind === "node") this.jobs.marks.delete(tokenOf(revoked.name));
      }
    } else if (gatewaySet) {
      this.gateways.set(tokenOf(gatewaySet.name), gatewaySet);
      this.holders.set(gatewaySet.key, { kind: "gateway", name: gatewaySet.name });
    } else if (groupSet) {
      this.groups.set(tokenOf(groupSet.name), groupSet);
    } else if (groupDeleted) {
      this.groups.delete(tokenOf(groupDeleted));
    } else if (event.sessionSet) {
      if (event.sessionSet.nodes) this.sessions.set(sessionKey(event.sessionSet), event.sessionSet);
      else this.sessions.delete(sessionKey(event.sessionSet));
      return;
    } else if (event.tokenAdded) {
      this.tokens.set(event.tokenAdded.id, event.tokenAdded);
      return;
    } else if (event.tokenDeleted) {
      this.tokens.delete(event.tokenDeleted);
      return;
    } else if (event.job) {
      this.jobs.apply(event.job);
      return;
    } else {
      this.audit.apply(event);
      return;
    }
    this.version++;
  }

  /** Events that rebuild this state from nothing. */
  *snapshot(): Iterable<wire.LogEvent> {
    for (const revoked of this.revoked.values()) yield new wire.LogEvent({ revoked });
    for (const nodeAdded of this.nodes.values()) yield new wire.LogEvent({ nodeAdded });
    for (const userAdded of this.users.values()) yield new wire.LogEvent({ userAdded });
    for (const groupSet of this.groups.values()) yield new wire.LogEvent({ groupSet });
    for (const sessionSet of this.sessions.values()) yield new wire.LogEvent({ sessionSet });
    for (const tokenAdded of this.tokens.values()) yield new wire.LogEvent({ tokenAdded });
    for (const gatewaySet of this.gateways.values()) yield new wire.LogEvent({ gatewaySet });
    yield* this.jobs.snapshot();
    yield* this.audit.snapshot();
  }
}
