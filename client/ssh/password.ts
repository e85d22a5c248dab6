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
  /** What hosts have made of the proven password since `forgetFailures`. */
  readonly #verdicts = new Set<string>();

  constructor(
    private readonly prompter: Prompter,
    private readonly question: string,
  ) {}

  get refused(): boolean {
    return this.#refusals > 0;
  }

  /** A password that worked is given up once every host that got it refuses it: it has been changed. */
  forgetFailures(): void {
    if (this.#verdicts.has("refused") && !this.#verdicts.has("accepted"))
      [this.#password, this.#proven] = [undefined, false];
    this.#verdicts.clear();
    this.#refusals = 0;
    this.#declined = false;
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
      return password === undefined
        ? undefined
        : { password, proven: true, report: (verdict) => this.#verdicts.add(verdict) };
    }
    const report: PasswordUse["report"] = (verdict) => {
      this.#proven = verdict === "accepted";
      if (this.#proven) this.#verdicts.add(verdict);
      if (verdict === "refused") {
        this.#password = undefined;
        this.#refusals++;
      }
      endTurn();
    };
    return { password, proven: false, report };
  }
}
