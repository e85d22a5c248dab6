// The Unix accounts of a user's grant.
import type { wire } from "../proto/messages.ts";

/** The one asked for, or else the user's default. Empty: the agent's own. */
export function accountFor({ accounts: [first = ""] }: wire.User, asked: string): string {
  return asked || (first === "*" ? "" : first);
}

export function mayRunAs({ accounts }: wire.User, account: string): boolean {
  return accounts.includes("*") || accounts.includes(account);
}
