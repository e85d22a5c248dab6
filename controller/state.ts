// All that the log holds. Only `apply` changes it, so a replay gives the same state as the leader had.
import { wire } from "../proto/messages.ts";
import { isName, tokenOf } from "../proto/names.ts";
import { AuditLog } from "./audit-log.ts";
import { Cohorts } from "./cohorts.ts";
import { JobTable } from "./jobs/table.ts";

// Revocations that are no longer in force only keep their keys from being enrolled again. Past this many, the oldest go.
const SPENT_REVOCATIONS = { kept: 200_000, slack: 20_000 };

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
  /** Their ids, by key. */
  readonly tokenIds = new Map<string, string>();
  readonly cohorts = new Cohorts();
  readonly audit = new AuditLog();
  readonly jobs = new JobTable();
  /** Grows whenever a node set may have changed its meaning. */
  version = 0;
  /** Grows whenever the broker must be told of a change to `revoked`, `cohorts` or `gateways`. */
  trustVersion = 0;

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
      const earlier = this.node(nodeAdded.name);
      this.holders.delete(earlier?.key ?? "");
      this.cohorts.leave(earlier);
      this.cohorts.enter("node", nodeAdded.name, nodeAdded);
      if (earlier) this.trustVersion++;
      this.nodes.set(tokenOf(nodeAdded.name), nodeAdded);
      this.holders.set(nodeAdded.key, { kind: "node", name: nodeAdded.name });
    } else if (userAdded) {
      this.cohorts.leave(this.user(userAdded.name));
      this.cohorts.enter("user", userAdded.name, userAdded);
      this.users.set(tokenOf(userAdded.name), userAdded);
      this.holders.set(userAdded.key, { kind: "user", name: userAdded.name });
    } else if (revoked) {
      this.revoke(revoked);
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
      this.tokenIds.set(event.tokenAdded.key, event.tokenAdded.id);
      this.cohorts.enter("token", event.tokenAdded.id, event.tokenAdded);
      return;
    } else if (event.tokenDeleted) {
      const token = this.tokens.get(event.tokenDeleted);
      this.tokenIds.delete(token?.key ?? "");
      this.cohorts.leave(token);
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

  private revoke(revocation: wire.Revocation): void {
    const { key, name } = revocation;
    const kind = this.holders.get(key)?.kind;
    if (kind) {
      const holders = { node: this.nodes, user: this.users, gateway: this.gateways }[kind];
      this.cohorts.leave(holders.get(tokenOf(name)));
      holders.delete(tokenOf(name));
      this.holders.delete(key);
      if (kind === "node") this.jobs.marks.delete(tokenOf(name));
    }
    this.cohorts.forget(this.revoked.get(key));
    this.revoked.set(key, this.cohorts.revoke(revocation));
    // While a snapshot is read, there are no users yet, and no revocation seems to be in force.
    if (this.users.size > 0) this.forgetSpent();
  }

  private forgetSpent(): void {
    let excess = this.revoked.size - this.cohorts.inForce - SPENT_REVOCATIONS.kept;
    if (excess < SPENT_REVOCATIONS.slack) return;
    const isInForce = this.cohorts.inForceTest();
    for (const revocation of this.revoked.values()) {
      if (isInForce(revocation)) continue;
      if (excess-- === 0) return;
      this.cohorts.forget(revocation);
      this.revoked.delete(revocation.key);
    }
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
