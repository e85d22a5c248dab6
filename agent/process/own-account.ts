import { userInfo } from "node:os";

export interface Account {
  name: string;
  uid: number;
  gid: number;
  home: string;
  shell: string;
}

let own: Account | undefined;

/** The account of the agent. The first call may wait for NSS, so the agent makes it at start-up, for its facts. */
export function ownAccount(): Account {
  own ??= readOwnAccount();
  return own;
}

function readOwnAccount(): Account {
  try {
    const { username, uid, gid, homedir, shell } = userInfo();
    return { name: username, uid, gid, home: homedir || "/", shell: shell || "/bin/sh" };
  } catch {
    // Containers often run under a uid that has no entry.
    const uid = process.geteuid?.() ?? -1;
    return { name: String(uid), uid, gid: process.getegid?.() ?? -1, home: process.env.HOME || "/", shell: "/bin/sh" };
  }
}
