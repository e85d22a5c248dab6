// What fits into the account's JWT. A change is measured before it is stored, because a JWT that the brokers refuse
// would hold up every later one.
import { fold } from "../nodeset/index.ts";
import { UsageError } from "../proto/errors.ts";
import { clip } from "./auditor.ts";
import { type Cohort, LAPSED, type Member } from "./cohorts.ts";
import type { State } from "./state.ts";

/** nats-server 2.11.15 and later decode no longer JWT. */
export const MAX_JWT_BYTES = 1 << 20;
/** What each entry takes, in base64. A gateway's figure is without its name, which it holds twice. */
export const BYTES = { issuer: (59 * 4) / 3, revocation: (70 * 4) / 3, gateway: 480, name: 8 / 3 };
/** The fixed claims, and the spare signing keys. */
const BASE_BYTES = 8 << 10;
/** Only revocations of a few nodes at a time may take the last room, so a stolen key can always be shut out. */
const LAST_BYTES = 96 << 10;
const FEW = 10;
/** Enrolment leaves room to revoke this many of the nodes that share a signing key. */
const KEPT_REVOCATIONS = 1500;
const COSTLIEST_COHORTS = 10;
const NAMES_LENGTH = 1000;

export const gatewayBytes = (name: string): number => BYTES.gateway + BYTES.name * name.length;
const foldNames = (names: string[]): string => clip(fold(names), NAMES_LENGTH);

export class Room {
  /** Larger only while the brokers are known to take more. */
  limit = MAX_JWT_BYTES;

  constructor(private readonly state: State) {}

  /** An upper bound on the JWT, without what it only remembers for a restore. */
  get used(): number {
    const { cohorts, gateways } = this.state;
    let bytes = BASE_BYTES + cohorts.live.size * BYTES.issuer + cohorts.inForce * BYTES.revocation;
    for (const { name } of gateways.values()) bytes += gatewayBytes(name);
    return Math.ceil(bytes);
  }

  get enrolmentLimit(): number {
    return Math.floor(
      this.limit - LAST_BYTES - Math.min(this.state.cohorts.sharing, KEPT_REVOCATIONS) * BYTES.revocation,
    );
  }

  bytesOf(cohort: Cohort): number {
    return BYTES.issuer + this.state.cohorts.revokedIn(cohort) * BYTES.revocation;
  }

  /** What revoking these credentials adds. Emptying a cohort makes it negative. */
  growthBy(leaving: Member[]): number {
    const counts = new Map<Cohort | undefined, number>();
    for (const member of leaving.filter(({ batch }) => batch !== LAPSED)) {
      const cohort = this.state.cohorts.of(member);
      counts.set(cohort, (counts.get(cohort) ?? 0) + 1);
    }
    let bytes = 0;
    for (const [cohort, count] of counts) {
      bytes += cohort?.members.size === count ? -this.bytesOf(cohort) : count * BYTES.revocation;
    }
    return bytes;
  }

  /** A node whose credential has lapsed may take back the room that it gave up. */
  hasRoomToEnrol(growth: number, hasLapsed = false): boolean {
    return growth <= 0 || this.used + growth <= (hasLapsed ? this.limit - LAST_BYTES : this.enrolmentLimit);
  }

  checkEnrolment(growth: number): void {
    if (this.hasRoomToEnrol(growth)) return;
    throw new UsageError(
      `the brokers' list of keys is full, but for the room that is kept for revocations; nothing was added. ${this.remedy()}`,
    );
  }

  checkRevocation(nodes: Member[]): void {
    const growth = this.growthBy(nodes);
    if (growth <= 0 || this.used + growth <= this.limit - (nodes.length > FEW ? LAST_BYTES : 0)) return;
    const leaving = new Set(nodes.map(({ key }) => key));
    const cohorts = new Set(nodes.flatMap((node) => this.state.cohorts.of(node) ?? []));
    const others = [...cohorts].flatMap(({ members }) => [...members].filter(([key]) => !leaving.has(key)));
    const together = `Revoke them together with the nodes that share their signing keys, which takes no room: ${foldNames(others.map(([, name]) => name))}`;
    const few = nodes.length > FEW && this.used + FEW * BYTES.revocation <= this.limit;
    throw new UsageError(
      `the brokers' list of keys has no room for these revocations; nothing was revoked. ${few ? `Up to ${FEW} nodes at a time still fit. ` : ""}${others.length > 0 ? together : this.remedy()}`,
    );
  }

  /** The nodes, folded, whose cohorts take the most room for each member. */
  costliest(): string {
    const cohorts = [...this.state.cohorts.live.values()].filter(({ kind }) => kind === "node");
    const ranked = cohorts.map((cohort) => ({ cohort, cost: this.bytesOf(cohort) / cohort.members.size }));
    const worst = ranked.sort((a, b) => b.cost - a.cost).slice(0, COSTLIEST_COHORTS);
    return foldNames(worst.flatMap(({ cohort }) => [...cohort.members.values()]));
  }

  private remedy(): string {
    return `To make room, revoke these nodes and enrol them again: ${this.costliest()}`;
  }
}
