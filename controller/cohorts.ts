// A cohort is the credentials that one signing key has signed. The account's JWT lists that key while the cohort has a
// member, and a revocation while it lists the key's signer, so a cohort that has emptied takes no room at all.
import { wire } from "../proto/messages.ts";

/** Stands for the signing key that brokers always believe. It has signed for the controllers and the first admin. */
export const PERMANENT = "permanent";
/** The `batch` of a node that is enrolled, but has no credential until it joins again. */
export const LAPSED = "lapsed";
// Untraced revocations from before there were cohorts belong to the permanent key. They would be the oldest.
const OLDEST_UNTRACED = 1000;

export interface Member {
  key: string;
  issuer?: string | null;
  /** The label from which the signing key is derived. If there is none, `key` is the label. */
  batch?: string | null;
}

export interface Cohort {
  issuer: string;
  label: string;
  /** Names, by key. */
  members: Map<string, string>;
  /** Only nodes share a signing key. */
  kind: "node" | "user" | "token";
}

/** Each leader is a generation, and puts its number into the labels that it makes. Earlier versions of ctl put none. */
export function generationOf(label: string): number {
  return Number(/^(\d+)\./.exec(label)?.[1] ?? 0);
}

function add<Key>(counts: Map<Key, number>, key: Key, amount: number): void {
  const count = (counts.get(key) ?? 0) + amount;
  if (count > 0) counts.set(key, count);
  else counts.delete(key);
}

/** A part of the state. It keeps running counts, so that no request has to look at all nodes. */
export class Cohorts {
  /** Those with a member, by issuer. */
  readonly live = new Map<string, Cohort>();
  /** The latest that the state has seen. */
  generation = 0;
  /** How many credentials share their signing key with another. */
  sharing = 0;
  /** By issuer, be it live or not: a snapshot has the revocations first. */
  private readonly revocations = new Map<string, number>();
  /** Of those, how many have a live or permanent issuer. */
  private traced = 0;
  /** Revocations of unknown issuer, by `generation`. */
  private readonly untraced = new Map<number, number>();
  /** The live cohorts that may hold an untraced revocation, by their generation. */
  private readonly suspects = new Map<number, number>();
  private seenUntraced = 0;
  /** A replaced node and a deleted token leave just before their key is revoked. */
  private departed: Member | undefined;

  enter(kind: Cohort["kind"], name: string, { key, issuer, batch }: Member): void {
    if (!issuer || batch === LAPSED) return;
    let cohort = this.live.get(issuer);
    if (!cohort) {
      cohort = { issuer, label: batch ?? "", members: new Map(), kind };
      this.live.set(issuer, cohort);
      this.count(cohort, 1);
    }
    this.resize(cohort, () => cohort.members.set(key, name));
  }

  leave(member: Member | undefined): void {
    if (!member) return;
    this.departed = member;
    const cohort = this.of(member);
    if (!cohort) return;
    this.resize(cohort, () => cohort.members.delete(member.key));
    if (cohort.members.size > 0) return;
    this.live.delete(cohort.issuer);
    this.count(cohort, -1);
  }

  of({ issuer }: Member): Cohort | undefined {
    return this.live.get(issuer ?? "");
  }

  /** Counts a revocation, and returns it with its issuer if that is known. */
  revoke(given: wire.Revocation): wire.Revocation {
    const issuer = given.issuer || this.trace(given);
    const revocation = issuer ? new wire.Revocation({ ...given, issuer }) : given;
    this.generation = Math.max(this.generation, given.generation ?? 0);
    this.tally(revocation, 1);
    return revocation;
  }

  forget(revocation: wire.Revocation | undefined): void {
    if (revocation) this.tally(revocation, -1);
  }

  revokedIn({ issuer }: Cohort): number {
    return this.revocations.get(issuer) ?? 0;
  }

  /** How many revocations the brokers must know. */
  get inForce(): number {
    if (this.untraced.size === 0) return this.traced;
    const oldest = this.oldestSuspect();
    return [...this.untraced].reduce(
      (sum, [generation, count]) => sum + (oldest < generation ? count : 0),
      this.traced,
    );
  }

  /** Tells the revocations that the brokers must know, until the state changes. */
  inForceTest(): (revocation: wire.Revocation) => boolean {
    const oldest = this.oldestSuspect();
    return ({ issuer, generation }) =>
      issuer ? issuer === PERMANENT || this.live.has(issuer) : oldest < (generation || Number.POSITIVE_INFINITY);
  }

  private trace({ key, kind, generation }: wire.Revocation): string | undefined {
    if (this.departed?.key === key) return this.departed.issuer || PERMANENT;
    // A token's issuer is its own, and left with it.
    if (kind === "token") return key;
    if (kind === "user" || kind === "gateway") return PERMANENT;
    return !generation && kind === "node" && this.seenUntraced++ < OLDEST_UNTRACED ? PERMANENT : undefined;
  }

  private oldestSuspect(): number {
    return Math.min(...this.suspects.keys());
  }

  private tally({ issuer, generation }: wire.Revocation, amount: number): void {
    if (issuer) add(this.revocations, issuer, amount);
    else add(this.untraced, generation || Number.POSITIVE_INFINITY, amount);
    if (issuer === PERMANENT || this.live.has(issuer ?? "")) this.traced += amount;
  }

  private count(cohort: Cohort, amount: number): void {
    const generation = generationOf(cohort.label);
    this.generation = Math.max(this.generation, generation);
    this.traced += amount * this.revokedIn(cohort);
    if (cohort.kind === "node" && cohort.label) add(this.suspects, generation, amount);
  }

  private resize({ members }: Cohort, change: () => void): void {
    if (members.size > 1) this.sharing -= members.size;
    change();
    if (members.size > 1) this.sharing += members.size;
  }
}
