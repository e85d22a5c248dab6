/** How the library asks a person. Questions come one at a time. Undefined means that nobody can be asked. */
export interface Prompter {
  /** The answer is not echoed. */
  secret(question: string): Promise<string | undefined>;
  line(question: string): Promise<string | undefined>;
  /** Something the user should know although the work goes on. */
  notice(message: string): void;
}

export const NOBODY: Prompter = { secret: async () => undefined, line: async () => undefined, notice() {} };
