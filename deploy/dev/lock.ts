import { createHash } from "node:crypto";
import { once } from "node:events";
import { createServer, type Server } from "node:net";
import { setTimeout as delay } from "node:timers/promises";
import { codeOf, UsageError } from "../../proto/errors.ts";
import type { DevContext } from "./launch.ts";
import { POLL_MS } from "./processes.ts";

// The lock is an abstract socket, which the kernel frees however its holder ends.
async function acquire({ home, signal, report }: DevContext): Promise<Server> {
  const name = `\0ctl-dev-${createHash("sha256").update(home).digest("hex")}`;
  for (let attempt = 0; ; attempt++) {
    const server = createServer((socket) => socket.destroy()).listen(name);
    try {
      await once(server, "listening");
      return server;
    } catch (error) {
      if (codeOf(error) !== "EADDRINUSE") throw error;
    }
    if (attempt === 0) report(`waiting for another \`ctl dev\` that is at work in ${home}`);
    await delay(POLL_MS);
    signal.throwIfAborted();
  }
}

/** Two commands that changed one dev cluster at once could start a daemon twice, and lose track of one. */
export async function exclusively<Result>(context: DevContext, work: () => Promise<Result>): Promise<Result> {
  if (process.platform !== "linux") throw new UsageError("a dev cluster needs Linux, as agents do");
  const lock = await acquire(context);
  try {
    return await work();
  } finally {
    lock.close();
  }
}
