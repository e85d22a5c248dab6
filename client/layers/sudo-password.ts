import { messageOf } from "../../proto/errors.ts";
import type { Prompter } from "../prompter.ts";

export type Verdict = "right" | "wrong" | "unknown" | "untried";

// A timeout can hide a rejection, and three wrong passwords commonly lock an account.
const MAX_UNKNOWN = 2;

/** Leave to try the password on one node. `report` must follow, because other nodes may be waiting for it. */
export type Turn = { password: string; report(verdict: Verdict): void } | { refusal: string };

/** Asks for the password once, and lets one node try it before the others, so that a typo locks no account. */
export class SudoPassword {
  #answer: Promise<string | { refusal: string }> | undefined;
  #trial: Promise<void> | undefined;
  #proven = false;
  #unknown = 0;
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
    if (this.#unknown >= MAX_UNKNOWN) {
      return { refusal: `the password was not tried, because sudo did not confirm it on ${MAX_UNKNOWN} other nodes` };
    }
    let finish: (() => void) | undefined;
    this.#trial = new Promise((resolve) => {
      finish = resolve;
    });
    const report = (verdict: Verdict): void => {
      if (!finish) return;
      this.#proven = verdict === "right";
      if (verdict === "wrong") this.#rejectedBy = node;
      if (verdict === "unknown") this.#unknown++;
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
