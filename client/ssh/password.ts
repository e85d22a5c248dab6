import type { Prompter } from "../prompter.ts";
import { Turns } from "./turns.ts";

export interface PasswordUse {
  password: string;
  /** Another host has taken it, so a refusal is no typo. */
  proven: boolean;
  /** Must be called: other hosts wait for it. */
  report(verdict: "accepted" | "refused" | "unused"): void;
}

/** One password for many hosts. It goes to one at a time until one accepts it, so a typo is one failed login. */
export class SharedPassword {
  readonly #turns = new Turns();
  #password: string | undefined;
  #proven = false;
  #refusals = 0;
  #declined = false;

  constructor(
    private readonly prompter: Prompter,
    private readonly question: string,
  ) {}

  get refused(): boolean {
    return this.#refusals > 0;
  }

  async use(tries: number, over: AbortSignal): Promise<PasswordUse | undefined> {
    const endTurn = await this.#turns.take();
    if (this.#password === undefined && !this.#declined && this.#refusals < tries && !over.aborted) {
      const question = `${this.refused ? "Permission denied. " : ""}${this.question}`;
      // A prompter that fails has nobody to ask.
      this.#password = await this.prompter.secret(question).catch(() => undefined);
      this.#declined = this.#password === undefined;
    }
    const password = this.#password;
    if (password === undefined || this.#proven) {
      endTurn();
      return password === undefined ? undefined : { password, proven: true, report() {} };
    }
    const report: PasswordUse["report"] = (verdict) => {
      this.#proven = verdict === "accepted";
      if (verdict === "refused") {
        this.#password = undefined;
        this.#refusals++;
      }
      endTurn();
    };
    return { password, proven: false, report };
  }
}
