import { messageOf } from "../../proto/errors.ts";
import type { Prompter } from "../prompter.ts";

export type Verdict = "right" | "wrong" | "unknown";

/** Leave to try the password on one node. `report` must follow, because other nodes may be waiting for it. */
export type Turn = { password: string; report(verdict: Verdict): void } | { refusal: string };

/** Asks for the password once, and lets one node try it before the others, so that a typo locks no account. */
export class SudoPassword {
  #answer: Promise<string | { refusal: string }> | undefined;
  #trial: Promise<void> | undefined;
  #proven = false;
  #rejectedBy: string | undefined;

  constructor(private readonly prompter: Prompter) {}

  async turn(node: string): Promise<Turn> {
    this.#answer ??= this.#ask();
    const password = await this.#answer;
    if (typeof password !== "string") return password;
    while (this.#trial) await this.#trial;
    if (this.#proven) return { password, report() {} };
    if (this.#rejectedBy)
      return { refusal: `the password was not tried, because sudo on ${this.#rejectedBy} rejected it` };
    let finish: (() => void) | undefined;
    this.#trial = new Promise((resolve) => {
      finish = resolve;
    });
    const report = (verdict: Verdict): void => {
      if (!finish) return;
      this.#proven = verdict === "right";
      if (verdict === "wrong") this.#rejectedBy = node;
      this.#trial = undefined;
      finish();
      finish = undefined;
    };
    return { password, report };
  }

  async #ask(): Promise<string | { refusal: string }> {
    const refuse = (cause: string): { refusal: string } => ({ refusal: `sudo needs a password, and ${cause}` });
    try {
      const answer = await this.prompter.secret("Password for sudo: ");
      if (answer === undefined)
        return refuse("there is no terminal to ask on: run ctl in one, or use NOPASSWD in sudoers");
      if (answer === "") return refuse("none was given");
      return /[\r\n\0]/.test(answer) ? refuse("it cannot take one with a line break or NUL in it") : answer;
    } catch (error) {
      return refuse(`asking for it failed: ${messageOf(error)}`);
    }
  }
}
