// Delivers notices of ended jobs in the background.
import { hostname } from "node:os";
import { setTimeout as delay } from "node:timers/promises";
import type { Logger } from "pino";
import { messageOf, UsageError } from "../proto/errors.ts";
import type { wire } from "../proto/messages.ts";
import { appendToLog, RefusedError, sendBySendmail, sendBySmtp, smtpUrlOf } from "./mail-carriers.ts";
import { letterOf, logLineOf } from "./mail-text.ts";

const RETRY_AFTER_MS = [1000, 10_000, 60_000, 600_000, 3_600_000];
const MOST_WAITING = 5000;
const ADDRESS = /^\w[\w.+='%-]{0,127}(@\w[\w.-]{0,252})?$/;

/** Each recipient is a mail address, or the absolute path of a log file. Once `signal` is aborted, no more is tried. */
export type Notify = (job: wire.JobNotice, recipients: readonly string[], signal?: AbortSignal) => Promise<void>;

export interface MailOptions {
  /** Without it, mail goes to `sendmail`. */
  smtp?: string;
  sendmail?: string;
  from?: string;
}

/** One delivery at a time. One that waits to be tried again holds up no other. */
class Lane {
  #waiting = 0;
  #last: Promise<unknown> = Promise.resolve();

  async deliver(send: () => Promise<void>, onRetry: (error: unknown) => void, signal?: AbortSignal): Promise<void> {
    if (this.#waiting >= MOST_WAITING) throw new Error(`${MOST_WAITING} others are waiting`);
    this.#waiting++;
    try {
      for (const pauseMs of RETRY_AFTER_MS) {
        try {
          return await this.#inTurn(send, signal);
        } catch (error) {
          if (error instanceof RefusedError) throw error;
          onRetry(error);
          await delay(pauseMs);
        }
      }
      await this.#inTurn(send, signal);
    } finally {
      this.#waiting--;
    }
  }

  #inTurn(send: () => Promise<void>, signal?: AbortSignal): Promise<void> {
    const turn = this.#last.then(() => (signal?.aborted ? undefined : send()));
    this.#last = Promise.allSettled([turn]);
    return turn;
  }
}

/** The result never rejects, and may take over an hour to resolve: do not wait for it. Failures go to `log`. */
export function createNotify(options: MailOptions, log: Pick<Logger, "warn" | "error">): Notify {
  const smtp = options.smtp && smtpUrlOf(options.smtp);
  const sendmail = options.sendmail || "/usr/sbin/sendmail";
  const from = options.from || `ctl@${hostname()}`;
  if (options.from && !ADDRESS.test(from)) {
    throw new UsageError(`--mail-from ${JSON.stringify(from)} is not a plain address such as ctl@example.org`);
  }
  const [mail, files] = [new Lane(), new Lane()];
  return async (job, recipients, signal) => {
    const deliveries = [...new Set(recipients)].map(async (to) => {
      const about = { job: job.id, to };
      const onRetry = (error: unknown): void => log.warn(about, `a notice will be tried again: ${messageOf(error)}`);
      try {
        if (to.startsWith("/")) return await files.deliver(() => appendToLog(to, logLineOf(job)), onRetry, signal);
        if (!ADDRESS.test(to)) throw new Error("that is not a mail address");
        const letter = { from, to, ...letterOf(job) };
        await mail.deliver(() => (smtp ? sendBySmtp(smtp, letter) : sendBySendmail(sendmail, letter)), onRetry, signal);
      } catch (error) {
        log.error(about, `a notice was not delivered: ${messageOf(error)}`);
      }
    });
    await Promise.all(deliveries);
  };
}
