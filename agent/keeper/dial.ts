// Reaches the keeper of a state folder, and starts it if need be.
import { once } from "node:events";
import { closeSync, existsSync } from "node:fs";
import { connect, type Socket } from "node:net";
import { join } from "node:path";
import { setTimeout as delay } from "node:timers/promises";
import { CtlError, codeOf } from "../../proto/errors.ts";
import { wire } from "../../proto/messages.ts";
import { shortageOf } from "../process/failure.ts";
import { findProcessFault, PROCESSES_FOR_KEEPER } from "./faults.ts";
import { FILES, openFolder, socketPath } from "./folder.ts";
import { frame, PROTOCOL } from "./frames.ts";

export type Request = ConstructorParameters<typeof wire.KeeperRequest>[0];

const START_LIMIT_MS = 30_000;
const RETRY_MS = 20;
const NOBODY_LISTENS = ["ENOENT", "ECONNREFUSED", "ECONNRESET"];

/** A keeper listens, and has long accepted no connection. */
export class QueueFullError extends CtlError {}

export function send(socket: Socket, request: Request): void {
  socket.write(frame(wire.KeeperRequest.encode(new wire.KeeperRequest({ ...request, version: PROTOCOL })).finish()));
}

/** Undefined if no keeper is listening. */
export async function dial(folder: string): Promise<Socket | undefined> {
  if (!existsSync(join(folder, FILES.socket))) return undefined;
  const folderFd = openFolder(folder);
  // "close" follows every error.
  const socket = connect(socketPath(folderFd)).on("error", () => {});
  try {
    await once(socket, "connect");
    return socket;
  } catch (error) {
    if (NOBODY_LISTENS.includes(codeOf(error) ?? "")) return undefined;
    if (codeOf(error) === "EAGAIN")
      throw new QueueFullError("the keeper takes no connections: check that it is not stopped");
    throw error;
  } finally {
    closeSync(folderFd);
  }
}

/** Resolves once the new keeper listens, or has found that there is one already. */
async function spawnKeeper(folder: string, executable: string): Promise<void> {
  // Short of threads, Node aborts or hangs as it starts.
  const fault = findProcessFault(PROCESSES_FOR_KEEPER);
  if (fault) throw new CtlError(`the keeper did not start: ${fault.cause}`);
  const { spawn } = await import("node:child_process");
  const child = spawn(process.execPath, [executable, "keeper", "--state-dir", folder], {
    cwd: "/",
    detached: true,
    env: { ...process.env, CTL_READY_FD: undefined, NODE_EXTRA_CA_CERTS: undefined },
    stdio: ["ignore", "pipe", "pipe"],
  });
  let complaint = "";
  let timer: NodeJS.Timeout;
  return new Promise<void>((resolve, reject) => {
    const fail = (why: string): void => reject(new CtlError(`the keeper did not start: ${why}`));
    child.on("error", (error) => fail(shortageOf(error) ?? error.message));
    child.on("close", (code, signal) => (code === 0 ? resolve() : fail(complaint.trim() || `${signal ?? code}`)));
    timer = setTimeout(fail, START_LIMIT_MS, `it was not ready in ${START_LIMIT_MS / 1000} s`);
    // Without descriptors to spare, the child has no streams.
    child.stdout?.once("data", () => resolve());
    child.stderr?.on("data", (data) => {
      complaint += data;
    });
  }).finally(() => {
    clearTimeout(timer);
    child.stdout?.destroy();
    child.stderr?.destroy();
    child.unref();
  });
}

export async function dialOrStart(folder: string, executable: string): Promise<Socket> {
  const deadline = performance.now() + START_LIMIT_MS;
  for (let attempt = 0; performance.now() < deadline; attempt++) {
    const socket = await dial(folder);
    if (socket) return socket;
    if (attempt > 0) await delay(RETRY_MS * attempt);
    await spawnKeeper(folder, executable);
  }
  throw new CtlError(`a keeper holds ${join(folder, FILES.lock)} but does not answer: check that it is not stopped`);
}
