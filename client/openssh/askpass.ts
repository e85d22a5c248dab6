// Answers ssh's questions through the prompter. ssh runs a script that relays each over a private socket.

import { writeFileSync } from "node:fs";
import { createServer, type Server } from "node:net";
import { join } from "node:path";
import { quote } from "../../proto/quoting.ts";
import type { Prompter } from "../prompter.ts";

// An answer is `+` and its text. Anything else tells ssh that there is none.
const RELAY = `
const socket = require("net").connect(process.argv[1]);
let answer = "";
socket.end((process.env.SSH_ASKPASS_PROMPT || "") + "\\n" + process.argv[2]);
socket.setEncoding("utf8").on("data", (text) => (answer += text)).on("error", () => {});
socket.on("close", () => (answer[0] === "+" ? console.log(answer.slice(1)) : (process.exitCode = 1)));`;

/** Questions with the same key have the same answer. One-time codes have no key. */
function keyOf(question: string): string | undefined {
  if (/^Enter passphrase for /.test(question)) return question;
  const match = /^(?:(\S+)@\S+'s password|\((\S+)@\S+\) Password|Password): ?$/.exec(question);
  return match ? `password of ${match[1] ?? match[2]}` : undefined;
}

export class Askpass {
  /** For ssh. Versions before 8.4 ask the script only if DISPLAY is set. */
  readonly env: NodeJS.ProcessEnv;
  readonly #server: Server;
  readonly #answers = new Map<string, Promise<string | undefined>>();
  #turn: Promise<unknown> = Promise.resolve();
  #waitedMs = 0;
  #askingSince: number | undefined;

  constructor(
    folder: string,
    private readonly prompter: Prompter,
  ) {
    const [script, socket] = [join(folder, "askpass"), join(folder, "ask")];
    const command = [process.execPath, "-e", RELAY, "--", socket].map(quote).join(" ");
    writeFileSync(script, `#!/bin/sh\nexec ${command} "$1"\n`, { mode: 0o700 });
    this.env = { DISPLAY: "none", ...process.env, SSH_ASKPASS: script, SSH_ASKPASS_REQUIRE: "force" };
    this.#server = createServer({ allowHalfOpen: true }, (peer) => {
      let request = "";
      // An ssh that has gone needs no answer.
      peer.on("error", () => {}).unref();
      peer.setEncoding("utf8").on("data", (text: string) => {
        request += text;
      });
      peer.on("end", () => {
        this.#answer(request).then(
          (answer) => peer.end(answer === undefined ? "" : `+${answer}`),
          () => peer.end(),
        );
      });
    });
    this.#server.on("error", (error) => prompter.notice(`ssh cannot ask for passwords: ${error.message}`));
    this.#server.listen(socket).unref();
  }

  /** A clock, in milliseconds, that stands still while a person is being asked. */
  now(): number {
    return (this.#askingSince ?? performance.now()) - this.#waitedMs;
  }

  forget(): void {
    this.#answers.clear();
  }

  close(): void {
    this.#server.close();
  }

  async #answer(request: string): Promise<string | undefined> {
    const [kind, ...lines] = request.split("\n");
    const question = lines.join("\n");
    if (kind === "none") return void this.prompter.notice(question);
    if (kind === "confirm" || /\(yes\/no|type 'yes'/.test(question)) {
      return this.#inTurn(() => this.prompter.line(question));
    }
    const key = keyOf(question);
    const answer = this.#answers.get(key ?? "") ?? this.#inTurn(() => this.prompter.secret(question));
    if (key) this.#answers.set(key, answer);
    return answer;
  }

  #inTurn(ask: () => Promise<string | undefined>): Promise<string | undefined> {
    const answer = this.#turn.then(async () => {
      const since = performance.now();
      this.#askingSince = since;
      try {
        return await ask();
      } finally {
        this.#askingSince = undefined;
        this.#waitedMs += performance.now() - since;
      }
    });
    this.#turn = Promise.allSettled([answer]);
    return answer;
  }
}
