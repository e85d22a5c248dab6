// Gives every wait on a keeper its deadline. A request may rightly take long, so what counts is whether the keeper
// answers a probe: a connection that ends without a request. Keepers of every version close it, and stay idle.
import { CtlError } from "../../proto/errors.ts";
import { wire } from "../../proto/messages.ts";
import { dial, QueueFullError } from "./dial.ts";
import { explain, silenceFault } from "./faults.ts";
import { readFrames } from "./frames.ts";

const TICK_MS = 1000;
/** In seconds of silence. After the shorter, the node is out of service. The longer is for those who are attached. */
export const PATIENCE = { short: 4, long: 30 };

export class SilentKeeperError extends CtlError {}

interface Wait {
  seconds: number;
  reject(error: Error): void;
}

export class Watchdog {
  static readonly #byFolder = new Map<string, Watchdog>();
  /** As of the last probe. */
  isListening = false;
  /** What the keeper says of itself. */
  faults: wire.NodeFault[] = [];
  /** Why the last attempt to start a keeper failed. Empty if it did not. */
  startFailure = "";
  readonly #waits = new Set<Wait>();
  /** Counted in ticks, so that a pause of the agent itself counts as one. */
  #silentSeconds = 0;
  #isProbing = false;
  #timer: NodeJS.Timeout | undefined;

  private constructor(private readonly folder: string) {}

  static of(folder: string): Watchdog {
    const watchdog = Watchdog.#byFolder.get(folder) ?? new Watchdog(folder);
    Watchdog.#byFolder.set(folder, watchdog);
    return watchdog;
  }

  get isSilent(): boolean {
    return this.#silentSeconds >= PATIENCE.short;
  }

  heard(): void {
    this.#silentSeconds = 0;
  }

  /** Rejects once the keeper has been silent for `seconds`. If it has been already, the work is not begun. */
  guard<Result>(seconds: number, work: () => Promise<Result>): Promise<Result> {
    if (this.#silentSeconds >= seconds) return Promise.reject(this.#error());
    return new Promise((resolve, reject) => {
      const wait = { seconds, reject };
      this.#waits.add(wait);
      this.#wake();
      work()
        .finally(() => this.#waits.delete(wait))
        .then(resolve, reject);
    });
  }

  /** Does nothing while an earlier probe is unanswered. */
  probe(): void {
    if (this.#isProbing) return;
    this.#isProbing = true;
    this.#wake();
    void this.#exchange().then(
      () => {
        this.#isProbing = false;
        this.heard();
      },
      (error) => {
        this.#isProbing = false;
        // Any other failure is the agent's own, such as a lack of descriptors.
        if (error instanceof QueueFullError) this.#silentSeconds++;
      },
    );
  }

  async #exchange(): Promise<void> {
    const socket = await dial(this.folder);
    this.isListening = socket !== undefined;
    if (!socket) {
      this.faults = [];
      return;
    }
    readFrames(socket, wire.KeeperReply, ({ faults }) => {
      this.faults = faults;
      return true;
    });
    await new Promise((resolve) => socket.on("close", resolve).unref().end());
  }

  #wake(): void {
    this.#timer ??= setInterval(() => this.#tick(), TICK_MS).unref();
  }

  #tick(): void {
    if (this.#isProbing) this.#silentSeconds++;
    else if (this.#waits.size > 0 || this.#silentSeconds > 0) this.probe();
    else {
      clearInterval(this.#timer);
      this.#timer = undefined;
    }
    const overdue = [...this.#waits].filter(({ seconds }) => this.#silentSeconds >= seconds);
    if (overdue.length === 0) return;
    const error = this.#error();
    for (const wait of overdue) {
      this.#waits.delete(wait);
      wait.reject(error);
    }
  }

  #error(): Error {
    return new SilentKeeperError(explain(silenceFault(this.folder)));
  }
}
