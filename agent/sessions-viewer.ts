// One connection of someone who is attached to a session.
import { Socket } from "node:net";
import { wire } from "../proto/messages.ts";
import type { Held, Keeper } from "./keeper/client.ts";
import type { ProcessObserver } from "./process/start.ts";
import { failure, Service } from "./sessions-service.ts";

// The client keeps what it typed until it is confirmed. Confirming each key would double the messages of an echo.
const CONFIRM_BYTES = 4096;
// An ended session has no screen; the end of its log stands in.
const TAIL_BYTES = 16 * 1024;

export const LOST = "the session is lost: its keeper died, or the node was restarted";

export interface Viewing {
  keeper: Keeper;
  request: wire.SessionRequest;
  terminal: wire.Terminal | undefined;
  /** Leads a call to the viewer's ssh-agent. */
  callSshAgent: ((socket: Socket) => void) | undefined;
}

// These fail only once the session has ended, which the reading tells.
const regardless = (steering: Promise<void>): Promise<void> => steering.catch(() => {});

export class Viewer extends Service {
  /** Only while this viewer may type and steer. */
  #mayType = false;
  #withdrawSshAgent: (() => void) | undefined;
  /** Resolves once the owner has been checked. */
  readonly #admission: Promise<void>;
  /** Resolves once all earlier input has been passed on. */
  #turn: Promise<void>;
  #admit: () => void = () => {};
  #received: number;
  #confirmed: number;
  #offset: number | undefined;

  constructor(
    private readonly viewing: Viewing,
    observer: ProcessObserver,
  ) {
    super(observer);
    this.#received = this.#confirmed = viewing.request.inputFrom;
    this.#offset = viewing.request.from ?? undefined;
    this.#turn = this.#admission = new Promise((resolve) => {
      this.#admit = resolve;
    });
  }

  async show({ id, endedAt }: Held): Promise<undefined> {
    const { keeper, request, terminal, callSshAgent } = this.viewing;
    if (this.over) return;
    if (!request.readOnly && endedAt === 0) {
      this.#mayType = true;
      if (callSshAgent)
        this.#withdrawSshAgent = keeper.lendAgent(id, (call) =>
          call instanceof Socket ? callSshAgent(call) : call.destroy(),
        );
      if (terminal) await regardless(keeper.resize(id, terminal.columns, terminal.rows));
    }
    this.#admit();
    const from = this.#offset ?? (endedAt > 0 ? -TAIL_BYTES : undefined);
    const reading = keeper.read(
      id,
      { from, follow: true, repaint: true },
      {
        output: (_, data, endOffset) => this.#relay(data, endOffset),
        // A repaint takes the place of what is missing.
        gap: () => {},
        done: ({ ended, state }) => (state === "ended" && ended ? this.end(ended) : this.#lose()),
        failed: (error) => this.end(failure(error)),
      },
    );
    this.follow(reading);
  }

  #lose(): void {
    this.#mark({ lost: true });
    this.end(failure(LOST));
  }

  #relay(data: Uint8Array, endOffset: number): void {
    const continues = this.#offset === endOffset - data.length;
    if (!continues) this.#mark({ repaint: true });
    this.print(1, data);
    if (!continues) this.#mark({ offset: endOffset });
    this.#offset = endOffset;
  }

  #mark(fields: Partial<wire.SessionMark>): void {
    const mark = wire.SessionMark.encode(new wire.SessionMark(fields)).finish();
    this.print(2, Buffer.from(`${Buffer.from(mark).toString("base64")}\n`));
  }

  override get inputClosed(): boolean {
    return this.over || this.viewing.request.readOnly;
  }

  override write(data: Uint8Array, done: () => void): void {
    this.#turn = this.#turn.then(() => this.#type(data)).then(done, (error) => this.end(failure(error)));
  }

  async #type(data: Uint8Array): Promise<void> {
    const { keeper, request } = this.viewing;
    const start = this.#received;
    this.#received += data.length;
    if (this.#mayType) await regardless(keeper.write(request.id, data, { typist: request.viewer, typedBefore: start }));
    if (this.#received - this.#confirmed < CONFIRM_BYTES) return;
    this.#confirmed = this.#received;
    this.#mark({ inputTaken: this.#confirmed });
  }

  /** Not in turn with the input, which a program that does not read holds up. */
  #steer(act: (keeper: Keeper, id: string) => Promise<void>): void {
    void this.#admission.then(() =>
      this.#mayType ? regardless(act(this.viewing.keeper, this.viewing.request.id)) : undefined,
    );
  }

  override signal(signal: number): void {
    this.#steer((keeper, id) => keeper.signal(id, signal));
  }

  override resize(columns: number, rows: number): void {
    this.#steer((keeper, id) => keeper.resize(id, columns, rows));
  }

  override end(ended: wire.Ended): void {
    this.#mayType = false;
    this.#withdrawSshAgent?.();
    super.end(ended);
  }
}
