import { spawn } from "node:child_process";
import { once } from "node:events";
import { userInfo } from "node:os";
import { setImmediate as nextTurn } from "node:timers/promises";
import { messageOf } from "../../proto/errors.ts";
import { ownVariables } from "../inherit.ts";
import { type Channel, DialError, type DialOptions, type ShellHost } from "../shell/host.ts";
import { type ShellOptions, shellTransport } from "../shell/transport.ts";
import { isPlainName } from "../shell/variables.ts";
import { OUTLIVED, relay } from "../shell/words.ts";
import { refusing, type Transport, withoutExit } from "../transport.ts";

async function exec(line: string, id: string, env: NodeJS.ProcessEnv, opening?: string): Promise<Channel> {
  // Node's pipes are sockets, which /dev/stdout and /dev/stderr cannot open. Hence real ones, and a relay for each.
  const command = `{ trap - ${OUTLIVED}; ${line}; }`;
  const script = `trap '' ${OUTLIVED}; { ${command} 2>&1 >&3 3>&- | (${relay(id)}) >&2 3>&-; } 3>&1 | ${relay(id)}`;
  // In a session of its own, Ctrl-C reaches it only when we pass it on.
  const child = spawn("/bin/sh", ["-c", script], { detached: true, env });
  await once(child, "spawn").catch((error: unknown) => {
    throw new DialError("unreachable", `cannot start /bin/sh: ${messageOf(error)}; try a lower --fanout`);
  });
  const { stdin, stdout, stderr } = child;
  if (opening) stdin.write(opening);
  return {
    stdin,
    stdout,
    stderr,
    closed: new Promise((resolve) => child.on("close", (exitCode) => resolve({ exitCode }))),
    destroy() {
      for (const stream of [stdin, stdout, stderr]) stream.destroy();
      child.unref();
    },
  };
}

let turn = Promise.resolve();

async function dial({ user, sshAgent }: DialOptions, id: string, own: NodeJS.ProcessEnv): Promise<ShellHost> {
  if (user !== undefined && user !== userInfo().username) {
    throw new DialError("denied", `a local command runs as ${userInfo().username}: add --sudo to run it as ${user}`);
  }
  // One spawn in each turn of the event loop, so that a failure is seen before the next.
  turn = turn.then(() => nextTurn());
  await turn;
  const env = sshAgent ? { ...own, SSH_AUTH_SOCK: sshAgent } : own;
  return { exec: (line, extras) => exec(line, id, env, extras?.opening), release() {} };
}

/** Runs the command on this machine, once per node, in the caller's folder and environment. */
export function localTransport(options?: ShellOptions): Transport {
  const { env, notice } = ownVariables(() => false);
  if (notice) options?.notice?.(notice);
  const withPipes = shellTransport({ transport: "local", dial: (_node, how, id) => dial(how, id, env) }, options);
  const refusal = refusing(
    withoutExit("unreachable", "local", "--via local has no terminal to give: use pipes, with -T"),
  );
  // /bin/sh would drop these, so they go the way of `-e`.
  const odd = Object.fromEntries(Object.entries(env).filter(([name]) => !isPlainName(name)));
  return {
    start(targets, launch) {
      const spec = { ...launch.spec, env: { ...odd, ...launch.spec.env } };
      return (spec.terminal ? refusal : withPipes).start(targets, { ...launch, spec });
    },
  };
}
