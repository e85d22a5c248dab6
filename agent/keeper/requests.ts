// What the keeper does for each request.
import type { Socket } from "node:net";
import { CtlError } from "../../proto/errors.ts";
import { wire } from "../../proto/messages.ts";
import { PROTOCOL } from "./frames.ts";
import type { Holding } from "./holding.ts";
import type { Holdings } from "./holdings.ts";
import { type Reply, reply, serveViewer } from "./viewer.ts";

export async function obey(holdings: Holdings, socket: Socket, request: wire.KeeperRequest): Promise<Reply> {
  const { id, action } = request;
  if (action === undefined) {
    throw new CtlError(
      `the node's keeper speaks version ${PROTOCOL}, and this needs ${request.version}: ` +
        "it is replaced once its sessions and jobs have ended",
    );
  }
  if (action === "list") {
    holdings.expire();
    return { records: holdings.describe() };
  }
  const holding = request.start ? holdings.start(id, new wire.KeeperStart(request.start)) : holdings.all.get(id);
  if (!holding) {
    if (action === "get" || action === "forget") return {};
    throw new CtlError(`the node has no session or job ${id}: it was never started here, or its record has expired`);
  }
  if (action === "kill") holding.isDoomed = true;
  await holding.started;
  if (action === "start" || action === "get") return { records: [holding.describe()] };
  if (action === "forget") holdings.forget(holding);
  else await steer(holding, socket, request);
  return {};
}

/** Bytes taken from each typist. Counted here because the agent may die between any two steps. */
const tallies = new WeakMap<Holding, Map<string, number>>();
const MAX_TYPISTS = 1000;

function notYetTyped(holding: Holding, { typist, typedBefore }: wire.KeeperRequest, data: Uint8Array): Uint8Array {
  if (!typist) return data;
  const tally = tallies.get(holding) ?? new Map<string, number>();
  const taken = tally.get(typist) ?? 0;
  tally.delete(typist);
  tallies.set(holding, tally.set(typist, Math.max(taken, typedBefore + data.length)));
  const [longestSilent = ""] = tally.keys();
  if (tally.size > MAX_TYPISTS) tally.delete(longestSilent);
  return data.subarray(Math.max(0, taken - typedBefore));
}

async function steer(holding: Holding, socket: Socket, request: wire.KeeperRequest): Promise<void> {
  const { id, signal, write, resize, read, answer } = request;
  if (signal) return holding.signal(signal);
  if (write) {
    const fresh = notYetTyped(holding, request, write);
    return fresh.length > 0 ? holding.write(fresh) : undefined;
  }
  if (resize) return holding.resize(resize.columns ?? 0, resize.rows ?? 0);
  if (read) return serveViewer(socket, holding, new wire.KeeperRead(read));
  if (request.kill) return holding.kill();
  if (request.suspend || request.resume) return holding.setStopped(request.action === "suspend");
  if (!request.lend && !answer) return;
  if (!holding.sshSocket) throw new CtlError(`${holding.record.name} has no SSH_AUTH_SOCK`);
  if (answer) return holding.sshSocket.answer(answer, socket);
  holding.sshSocket.offer = (ticket) => {
    reply(socket, { id, ticket });
    return socket.writable;
  };
}
