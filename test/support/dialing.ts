import { once } from "node:events";
import { writeFileSync } from "node:fs";
import { connect, createServer, type Socket } from "node:net";
import { join } from "node:path";
import { text } from "node:stream/consumers";
import { onTestFinished } from "vitest";
import { createSshDialer, loadSshConfig, readTopology } from "../../client/ssh/index.ts";
import { tempFolder } from "./folder.ts";
import type { Sshd } from "./sshd.ts";

export function fileWith(content: string | Buffer, name = "file"): string {
  const file = join(tempFolder(), name);
  writeFileSync(file, content, { mode: 0o600 });
  return file;
}

/** A dialer for one test. `lines` override the server's ssh_config, and the user gives `answers` in turn. */
export function dialing(sshd: Sshd, lines: string[] = [], { answers = [] as string[], routes = "" } = {}) {
  const questions: string[] = [];
  const notices: string[] = [];
  const ask = async (question: string) => {
    questions.push(question);
    return answers.shift();
  };
  const dialer = createSshDialer({
    config: loadSshConfig(fileWith([...lines, "Host *", `Include ${sshd.config}`].join("\n"))),
    topology: routes ? readTopology(fileWith(`[routes]\n${routes}`)) : undefined,
    prompter: { secret: ask, line: ask, notice: (message) => notices.push(message) },
  });
  onTestFinished(() => dialer.close());
  const dial = (node = "n1", timeoutMs = 60_000, signal = new AbortController().signal) =>
    dialer.dial(node, { timeoutMs, signal });
  async function run(node = "n1", line = "echo ok") {
    const host = await dial(node);
    const channel = await host.exec(line);
    channel.stdin.end();
    const [stdout, stderr, end] = await Promise.all([text(channel.stdout), text(channel.stderr), channel.closed]);
    host.release();
    return { stdout, stderr, ...end };
  }
  return { dialer, dial, run, questions, notices };
}

/** A loopback port in front of another, for one test, which can freeze or cut what goes through it. */
export async function relayTo(port: number) {
  const sockets: Socket[] = [];
  let frozen = false;
  const server = createServer({ noDelay: true }, (near) => {
    sockets.push(near.on("error", () => {}));
    if (frozen) return;
    const far = connect({ host: "127.0.0.1", port, noDelay: true }).on("error", () => near.destroy());
    sockets.push(far);
    near.pipe(far).pipe(near);
  }).listen(0, "127.0.0.1");
  await once(server, "listening");
  const hangUp = () => {
    for (const socket of sockets) socket.destroy();
  };
  const cut = () => {
    server.close();
    hangUp();
  };
  const freeze = () => {
    frozen = true;
    for (const socket of sockets) socket.unpipe().pause();
  };
  /** Only for new connections. */
  const thaw = () => {
    frozen = false;
  };
  onTestFinished(cut);
  return {
    port: (server.address() as { port: number }).port,
    cut,
    hangUp,
    freeze,
    thaw,
    connections: () => sockets.length / 2,
  };
}

export function nodes(count: number): string[] {
  return Array.from({ length: count }, (_, index) => `n${index + 1}`);
}
