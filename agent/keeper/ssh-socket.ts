// The SSH_AUTH_SOCK of a session.
import { randomUUID } from "node:crypto";
import { once } from "node:events";
import { chmodSync, chownSync, lstatSync, mkdirSync, rmSync } from "node:fs";
import { createServer, type Server, type Socket } from "node:net";
import type { Account } from "../process/own-account.ts";

const ANSWER_LIMIT_MS = 10_000;
const MOST_CALLS = 64;

// Not in the state folder, which the account may not enter, nor in TMPDIR, which may be as closed, or too long.
function folderOf(key: string): string {
  return `/tmp/ctl-ssh-${key}`;
}

export function removeSshSocket(key: string): void {
  const folder = folderOf(key);
  try {
    // After a reboot, someone else may have taken the name.
    const found = lstatSync(folder, { throwIfNoEntry: false });
    if (found?.isDirectory() && found.uid === process.geteuid?.()) rmSync(folder, { recursive: true, force: true });
  } catch {
    // A socket that nobody listens on does no harm, and the session's end must still be recorded.
  }
}

export class SshSocket {
  readonly path: string;
  /** Offers a call to the agent, and says whether there is one to offer it to. */
  offer: (ticket: string) => boolean = () => false;
  private readonly key: string;
  private readonly server: Server = createServer({ pauseOnConnect: true }, (call) => this.called(call));
  private readonly calls = new Map<string, Socket>();

  constructor(key: string) {
    this.key = key;
    this.path = `${folderOf(key)}/agent`;
    this.server.maxConnections = MOST_CALLS;
  }

  /** The folder stays ours, and closed until the socket is the account's: nobody can swap it or call it early. */
  async open({ uid, gid }: Account): Promise<void> {
    mkdirSync(folderOf(this.key), 0o700);
    await once(this.server.listen(this.path), "listening");
    // A failed accept costs that one call.
    this.server.on("error", () => {});
    chmodSync(this.path, 0o600);
    if (uid !== process.geteuid?.()) chownSync(this.path, uid, gid);
    chmodSync(folderOf(this.key), 0o711);
  }

  answer(ticket: string, agent: Socket): void {
    const call = this.calls.get(ticket);
    this.calls.delete(ticket);
    if (!call) return void agent.destroy();
    agent.on("close", () => call.destroySoon()).pipe(call);
    call.on("close", () => agent.destroySoon()).pipe(agent);
  }

  close(): void {
    this.server.close();
    removeSshSocket(this.key);
  }

  private called(call: Socket): void {
    // "close" follows.
    call.on("error", () => {});
    const ticket = randomUUID();
    if (!this.offer(ticket)) return void call.destroy();
    this.calls.set(ticket, call);
    setTimeout(() => this.calls.delete(ticket) && call.destroy(), ANSWER_LIMIT_MS);
  }
}
