import { constants } from "node:os";
import { requireSystemProgram } from "./environment.ts";
import { StartError } from "./failure.ts";
import { readText } from "./output.ts";
import { type Account, ownAccount } from "./own-account.ts";
import { spawn } from "./spawn.ts";
import { Stdio } from "./stdio.ts";

// Long enough for a directory service to fail over to its next server.
const LOOKUP_LIMIT_MS = 30_000;

/** The account that `name` asks for; the very object of `ownAccount()` if no change of account is needed. */
export async function findAccount(name: string): Promise<Account> {
  const own = ownAccount();
  if (name === "" || name === own.name) return own;
  if (own.uid !== 0) {
    throw new StartError(`cannot run as ${name}: the agent is not root, and can only run commands as ${own.name}`);
  }
  const [found, , uid, gid, , home, shell] = (await lookUp(name)).replace(/\n.*/s, "").split(":");
  // NSS also answers to a uid, and some services to another letter case. Access was granted to this exact name.
  if (found !== name || !/^\d+:\d+$/.test(`${uid}:${gid}`)) throw new StartError(`no such account: ${name}`);
  return { name, uid: Number(uid), gid: Number(gid), home: home || "/", shell: shell || "/bin/sh" };
}

// A process, because a lookup that hangs in one of Node's four threads could never be given up.
async function lookUp(name: string): Promise<string> {
  const stdio = new Stdio();
  try {
    stdio.addNull();
    stdio.addPipe("write");
    stdio.addNull();
    const file = requireSystemProgram("getent", "the C library's tools");
    const child = spawn({ file, argv: ["getent", "--", "passwd", name], env: [] }, stdio.theirs);
    stdio.closeTheirs();
    let late = false;
    const entry = await readText(stdio.take(1), LOOKUP_LIMIT_MS, () => {
      late = true;
      child.signalGroup(constants.signals.SIGKILL);
    });
    child.release();
    if (late && !entry.endsWith("\n")) {
      throw new StartError(`looking up the account ${name} took too long: check the node's directory service`);
    }
    return entry;
  } finally {
    stdio.close();
  }
}
