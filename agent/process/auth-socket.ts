import { once } from "node:events";
import { chmodSync, chownSync, mkdtempSync, rmSync } from "node:fs";
import { createServer, type Socket } from "node:net";
import { messageOf } from "../../proto/errors.ts";
import { StartError } from "./failure.ts";
import type { Account } from "./own-account.ts";

export interface AuthSocket {
  path: string;
  /** Stops listening, and removes the socket. */
  close(): void;
}

const open = new Set<AuthSocket>();
process.on("exit", () => {
  for (const socket of open) socket.close();
});

/** A Unix socket for `owner` alone, or without one for the agent's own account. */
export async function openAuthSocket(
  owner: Account | undefined,
  accept: (socket: Socket) => void,
): Promise<AuthSocket> {
  const server = createServer({ allowHalfOpen: true }, accept);
  let folder: string | undefined;
  const close = (): void => {
    server.close();
    if (folder) rmSync(folder, { recursive: true, force: true });
  };
  try {
    // Not TMPDIR, which the account may be unable to enter. The folder stays ours, so nothing in it can be swapped.
    folder = mkdtempSync("/tmp/ctl-auth-");
    const path = `${folder}/agent`;
    await once(server.listen(path), "listening");
    // A failed accept costs that one connection.
    server.on("error", () => {});
    chmodSync(path, 0o600);
    if (owner) {
      chownSync(path, owner.uid, owner.gid);
      chmodSync(folder, 0o711);
    }
    const socket: AuthSocket = {
      path,
      close() {
        if (open.delete(socket)) close();
      },
    };
    open.add(socket);
    return socket;
  } catch (error) {
    close();
    throw new StartError(`cannot make a socket in /tmp for the ssh-agent: ${messageOf(error)}`);
  }
}
