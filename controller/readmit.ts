// Decides whom a restored cluster admits: those in the backup, less those whom a survivor knows to be revoked.
import type { AccountNews, ControllerHome } from "../proto/authority.ts";
import { connectBus } from "../proto/connect.ts";
import { claimsOf, formatCredential, newKeyPair } from "../proto/credential.ts";
import { wire } from "../proto/messages.ts";
import { newId } from "../proto/names.ts";
import { isRecord } from "../proto/stored.ts";
import type { State } from "./state.ts";
import { askBroker, namesIn, revokedBy, revoking } from "./survivors.ts";
import { accountJwtsOf, closedGatewaysOf } from "./trust.ts";

export interface Readmission {
  /** Those in the backup who are revoked now, as in `user alice`. */
  revoked: string[];
  /** Made if that left no admin. */
  admin?: { name: string; credential: string };
  /** JWTs by account key. */
  accounts: Record<string, string>;
}

const CONNECT_MS = 3000;

/** Undefined if that broker does not answer, as is usual. */
export async function askOldBroker(
  { system, authority }: ControllerHome,
  address: string,
): Promise<AccountNews | undefined> {
  const bus = await connectBus({ ...system, servers: [address] }, { timeoutMs: CONNECT_MS }).catch(() => undefined);
  return (
    bus &&
    askBroker(bus, authority)
      .catch(() => undefined)
      .finally(() => bus.close())
  );
}

async function addAdmin(state: State, { authority, admin }: ControllerHome): Promise<Readmission["admin"]> {
  let { name } = admin;
  for (let count = 2; state.user(name); count++) name = `admin${count}`;
  const { key, seed } = await newKeyPair();
  const batch = newId();
  const issuer = authority.issuerOf(batch);
  const userAdded = new wire.User({ name, key, allow: "*", accounts: ["*"], admin: true, batch, issuer: issuer.key });
  state.apply(new wire.LogEvent({ userAdded }));
  return { name, credential: formatCredential(issuer.mint("user", name, key), seed) };
}

export async function readmit(
  state: State,
  takenAt: number,
  keys: ControllerHome,
  survivors: AccountNews[],
): Promise<Readmission> {
  const events = revoking(
    state,
    survivors.flatMap((news) => revokedBy(state, news, news.issuedAt >= takenAt)),
  );
  for (const event of events) state.apply(event);
  const hasAdmin = [...state.users.values()].some(({ admin, key }) => admin && !state.revoked.has(key));
  const admin = hasAdmin ? undefined : await addAdmin(state, keys);
  const { jwt, gateways } = accountJwtsOf(
    state,
    keys.authority,
    Math.max(takenAt, ...survivors.map(({ issuedAt }) => issuedAt)),
  );
  const accounts = [jwt, ...gateways, ...closedGatewaysOf(state, keys.authority)].map((each) => {
    const claims = claimsOf(each);
    return [isRecord(claims) ? claims.sub : "", each];
  });
  return { revoked: namesIn(events), admin, accounts: Object.fromEntries(accounts) };
}
