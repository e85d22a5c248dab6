// Chooses the signing key of each new credential. None of this is stored, so a new leader adds to no earlier cohort.
import type { Authority, Issuer } from "../proto/authority.ts";
import { newId } from "../proto/names.ts";
import type { Cohorts, Member } from "./cohorts.ts";
import { BYTES, type Room } from "./room.ts";

/** At worst, revoking one node means enrolling the rest of its cohort again. */
export const COHORT_SIZE = 64;
/** Until the JWT holds as much as this many signing keys, each request gets its own, so revoking takes no room. */
export const SHARE_FROM = 5000;
// Brokers and gateways know this many of each use in advance, so that an enrolment seldom waits for them.
const SPARES = 32;
const CACHED_SIGNERS = 2000;

/** Nodes that joined by token can do so again by themselves, so they share no cohort with those that were added. */
type Use = "join" | "add";

export interface Seat {
  batch: string;
  issuer: string;
}

export function hasJoined({ issuer, batch }: Member): boolean {
  return batch ? batch.includes(".join.") : Boolean(issuer);
}

export function isSharing({ used }: Room): boolean {
  return used >= SHARE_FROM * BYTES.issuer;
}

export class SigningKeys {
  /** Grows whenever the brokers must be told of a key. */
  version = 0;
  /** False while the JWT has no room for spares. */
  listsSpares = true;
  readonly generation: number;
  private readonly pools: Record<Use, Seat[]> = { join: [], add: [] };
  /** By token, or "" for `node add`: nodes that come together tend to go together. */
  private readonly open = new Map<string, { seat: Seat; free: number }>();
  private readonly signers = new Map<string, Issuer>();

  constructor(
    private readonly authority: Authority,
    private readonly cohorts: Cohorts,
    private readonly room: Room,
  ) {
    this.generation = cohorts.generation + 1;
    this.refill();
  }

  get spares(): string[] {
    return this.listsSpares ? [...this.pools.join, ...this.pools.add].map(({ issuer }) => issuer) : [];
  }

  refill(): void {
    for (const use of ["join", "add"] as const) {
      const pool = this.pools[use];
      if (pool.length >= SPARES / 2) continue;
      while (pool.length < SPARES) {
        const batch = `${this.generation}.${use}.${newId()}`;
        pool.push({ batch, issuer: this.signerOf(batch).key });
      }
      this.version++;
    }
  }

  /** Deriving one takes ten times as long as a signature. */
  signerOf(label: string): Issuer {
    const signer = this.signers.get(label) ?? this.authority.issuerOf(label);
    if (this.signers.size >= CACHED_SIGNERS) this.signers.clear();
    this.signers.set(label, signer);
    return signer;
  }

  /** A signing key that has signed nothing. It works once `Revocations.enforce` has returned. */
  fresh(use: Use = "add"): Seat {
    const seat = this.pools[use].shift();
    if (!seat) this.refill();
    if (!this.listsSpares) this.version++;
    return seat ?? this.fresh(use);
  }

  /** What `seats` would add to the JWT. */
  growthBy(count: number, token = ""): number {
    return Math.ceil(Math.max(count - (this.openFor(token)?.free ?? 0), 0) / COHORT_SIZE) * BYTES.issuer;
  }

  /** For nodes that are about to be stored. `token` is the id of the one by which they join. */
  seats(count: number, token = ""): Seat[] {
    let cohort = this.openFor(token);
    const seats = Array.from({ length: count }, () => {
      if (!cohort?.free) cohort = { seat: this.fresh(token ? "join" : "add"), free: COHORT_SIZE };
      cohort.free--;
      return cohort.seat;
    });
    if (cohort && isSharing(this.room)) this.open.set(token, cohort);
    return seats;
  }

  /** No later credential shares a signing key with an earlier one: of one token, or of all. */
  close(token?: string): void {
    if (token === undefined) this.open.clear();
    else this.open.delete(token);
  }

  closeCohort(token: string, issuer: string): void {
    if (this.open.get(token)?.seat.issuer === issuer) this.close(token);
  }

  /** The brokers may have dropped the key of a cohort that has emptied. */
  private openFor(token: string): { seat: Seat; free: number } | undefined {
    const cohort = this.open.get(token);
    if (cohort && this.cohorts.live.has(cohort.seat.issuer) && isSharing(this.room)) return cohort;
    this.open.delete(token);
    return undefined;
  }
}
