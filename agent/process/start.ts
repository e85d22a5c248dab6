import { randomUUID } from "node:crypto";
import type { Socket } from "node:net";
import { wire } from "../../proto/messages.ts";
import { findAccount } from "./account.ts";
import { type AuthSocket, openAuthSocket } from "./auth-socket.ts";
import { checkSpec, resolveCommand } from "./command.ts";
import { toStartError } from "./failure.ts";
import { launch, SlowStartError } from "./launch.ts";
import { type Account, ownAccount } from "./own-account.ts";
import { type Resources, resourcesOf } from "./resources.ts";
import { type LocalProcess, type ProcessObserver, RunningProcess } from "./running.ts";
import { Stdio } from "./stdio.ts";
import { MARK_VARIABLE } from "./tree.ts";

export type { LocalProcess, ProcessObserver };

/** What was looked up for one start, and serves others whose specs differ only in their variables. It begins empty. */
export interface Lookups {
  account?: Account;
  resources?: Resources;
}

export interface StartOptions {
  lookups?: Lookups;
  /** Variables such as CTL_NODE. The spec cannot override them. */
  env: Record<string, string>;
  /** Without it, standard input is /dev/null, or a terminal at which Ctrl-D was typed. */
  hasInput: boolean;
  /** Asked immediately before the spawn; false ends the process as DECLINED. */
  mayStart?: () => boolean;
  /** For this long the output of a command without input may stay in its pipes. It is cheapest to read after the end. */
  unreadMs?: number;
  /** Gets each connection to the SSH_AUTH_SOCK of a spec that asks for one. Without it, no socket is made. */
  attachTunnel?: (socket: Socket) => void;
}

const UNREAD_MS = 10;
// For changing account and entering the folder, which may wait for a directory service or an automounter.
const PREPARE_LIMIT_MS = 60_000;

/**
 * Resolves once the process is spawned, before any call to `observer`. If it cannot start, `observer.ended` is told
 * why and the result is undefined. It never rejects.
 */
export async function startProcess(
  spec: wire.Spec,
  options: StartOptions,
  observer: ProcessObserver,
): Promise<LocalProcess | undefined> {
  const { How } = wire.Ended;
  const timeoutMs = spec.timeoutMs > 0 ? spec.timeoutMs : Number.POSITIVE_INFINITY;
  const stdio = new Stdio();
  let ended: wire.Ended;
  let authSocket: AuthSocket | undefined;
  try {
    checkSpec(spec);
    const { lookups = {} } = options;
    const account = await (lookups.account ?? findAccount(spec.account));
    lookups.account = account;
    lookups.resources ??= resourcesOf(spec, account);
    const mark = randomUUID();
    const owner = account === ownAccount() ? undefined : account;
    if (spec.forwardSshAgent && options.attachTunnel) authSocket = await openAuthSocket(owner, options.attachTunnel);
    const authEnv = authSocket && { SSH_AUTH_SOCK: authSocket.path };
    const command = resolveCommand(
      spec,
      account,
      { ...options.env, ...authEnv, [MARK_VARIABLE]: mark },
      lookups.resources,
    );
    if (spec.terminal) stdio.addTerminal(new wire.Terminal(spec.terminal), owner);
    else {
      if (options.hasInput) stdio.addPipe("read", owner);
      else stdio.addNull();
      stdio.addPipe("write", owner);
      stdio.addPipe("write", owner);
    }
    const startedAt = performance.now();
    const child = await launch(command, stdio, Math.min(timeoutMs, PREPARE_LIMIT_MS), options.mayStart ?? (() => true));
    if (child) {
      const { unreadMs = UNREAD_MS } = options;
      const running = new RunningProcess(
        { child, stdio, mark, authSocket, startedAt, deadline: startedAt + timeoutMs, unreadMs },
        observer,
      );
      if (!options.hasInput) running.endInput();
      return running;
    }
    ended = new wire.Ended({ how: How.DECLINED, error: "the command was withdrawn or overdue before it could start" });
  } catch (error) {
    const { exitCode, message } = toStartError(error);
    ended =
      error instanceof SlowStartError && timeoutMs <= PREPARE_LIMIT_MS
        ? new wire.Ended({ how: How.TIMED_OUT, error: message, durationMs: timeoutMs })
        : new wire.Ended({ how: How.NOT_STARTED, exitCode, error: message });
  } finally {
    stdio.close();
  }
  authSocket?.close();
  observer.ended(ended);
  return undefined;
}
