// Workers that each keep one piece of work under way.
import { setTimeout as delay } from "node:timers/promises";
import { CtlError } from "../../proto/errors.ts";
import type { Work } from "./history.ts";
import { cancel } from "./load-cancel.ts";
import { change } from "./load-change.ts";
import { copy } from "./load-copy.ts";
import { job } from "./load-job.ts";
import { run } from "./load-run.ts";
import { session } from "./load-session.ts";
import { comesTrue } from "./patience.ts";
import { Dice } from "./schedule.ts";
import { noteError, type Task } from "./task.ts";

// There are more jobs than slots, so that some always wait. Copies replace one file, and so go one at a time.
const WORKERS: Record<Work, number> = { run: 2, job: 8, copy: 1, session: 2, change: 1, cancel: 2 };
const WAYS = { run, job, copy, session, change, cancel };
export const WORKS = ["run", "job", "copy", "session", "change", "cancel"] as const;
const PAUSE_MS = 300;

export class Load {
  readonly #counts = { run: 0, job: 0, copy: 0, session: 0, change: 0, cancel: 0 };
  #stopping = false;

  constructor(
    private readonly seed: number,
    private readonly shared: Omit<Task, "id" | "dice">,
  ) {}

  /** Resolves once `stop` has been called and all work has ended. */
  async keepUp(): Promise<void> {
    const worker = async (work: Work): Promise<void> => {
      while (!this.#stopping) {
        await this.once(work);
        await delay(PAUSE_MS);
      }
    };
    await Promise.all(WORKS.flatMap((work) => Array.from({ length: WORKERS[work] }, () => worker(work))));
  }

  stop(): void {
    this.#stopping = true;
  }

  /** Whether this kind of work goes well, sooner or later. */
  works(work: Work): Promise<boolean> {
    return comesTrue(() => this.once(work));
  }

  async once(work: Work, id = `${work}-${++this.#counts[work]}`): Promise<boolean> {
    const task = { ...this.shared, id, dice: new Dice(`${this.seed} ${id}`) };
    try {
      return await WAYS[work](task);
    } catch (error) {
      // Users would see a stack trace for any other.
      if (error instanceof CtlError) noteError(task, error, false);
      else
        task.ledger.note({
          type: "crash",
          host: "the client",
          how: `${id}: ${(error instanceof Error && error.stack) || error}`,
        });
      return false;
    } finally {
      task.ledger.note({ type: "done", id });
    }
  }
}
