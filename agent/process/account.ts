import { findSystemProgram } from "./environment.ts";
import { StartError } from "./failure.ts";
import { lookUpByName, NODE_ENV } from "./node-tools.ts";
import { type Account, ownAccount } from "./own-account.ts";
import { ask, diedOfShortage, shortage } from "./tools.ts";

// As getent reports it.
const NOT_FOUND = 2;

/** Whether getent, setpriv and their like could read the name as a uid. */
export function looksLikeUid(name: string): boolean {
  return /^\s*[+-]?\d+$/.test(name);
}

/** The account that `name` asks for; the very object of `ownAccount()` if no change of account is needed. */
export async function findAccount(name: string): Promise<Account> {
  const own = ownAccount();
  if (name === "" || name === own.name) return own;
  if (own.uid !== 0) {
    throw new StartError(`cannot run as ${name}: the agent is not root, and can only run commands as ${own.name}`);
  }
  const [found = "", , uid, gid, , home, shell] = (await lookUp(name)).replace(/\n.*/s, "").split(":");
  // A directory may answer with its own spelling, as `ann` for `CORP\Ann`, and sshd accepts that too.
  const isMeant = found === name || !looksLikeUid(name);
  if (!isMeant || !/^\d+:\d+$/.test(`${uid}:${gid}`)) throw new StartError(`no such account: ${name}`);
  return { name: found, uid: Number(uid), gid: Number(gid), home: home || "/", shell: shell || "/bin/sh" };
}

// A process, because a lookup that hangs in one of Node's four threads could never be given up.
async function lookUp(name: string): Promise<string> {
  // It would be an option, and musl's getent knows no `--`.
  if (name.startsWith("-")) return "";
  const getent = looksLikeUid(name) ? undefined : findSystemProgram("getent");
  const argv = getent ? [getent, "passwd", name] : lookUpByName(name);
  const { text, exit } = await ask({ file: argv[0] ?? "", argv, env: getent ? [] : NODE_ENV });
  if (text.endsWith("\n") || exit?.code === NOT_FOUND) return text;
  if (!exit) throw new StartError(`looking up the account ${name} took too long: check the node's directory service`);
  if (diedOfShortage(exit)) throw shortage(`looking up the account ${name}`);
  throw new StartError(`looking up the account ${name} failed on the node: check its name services`);
}
