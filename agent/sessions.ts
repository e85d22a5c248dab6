// Serves the runs that act on a session, from the keeper.
import { CtlError, messageOf } from "../proto/errors.ts";
import { wire } from "../proto/messages.ts";
import { isId, tokenOf } from "../proto/names.ts";
import type { Held, Keeper } from "./keeper/client.ts";
import type { LocalProcess, ProcessObserver, StartOptions, startProcess } from "./process/start.ts";
import { DONE, failure, Service } from "./sessions-service.ts";
import { LOST, Viewer } from "./sessions-viewer.ts";

const { Action } = wire.SessionRequest;
const { How } = wire.Ended;
// Shells put these around each prompt. In a log, their CR would send the next line over its label.
// biome-ignore lint/suspicious/noControlCharactersInRegex: it is an escape sequence
const PASTE_MODE = /\x1b\[\?2004(h|l\r?)/g;

interface SessionCall extends StartOptions {
  user: string;
  spec: wire.Spec;
  request: wire.SessionRequest;
}

function mayActOn({ user, request }: SessionCall, { kind, owner }: Held): boolean {
  return kind === "session" && (request.byAdmin || tokenOf(owner) === tokenOf(user));
}

function stateOf({ id, state, ended, endedAt }: Held): wire.SessionState {
  if (state === "lost") return new wire.SessionState({ id, state, endedAt, error: LOST });
  if (state !== "ended" || !ended) return new wire.SessionState({ id, state: "running" });
  const { signal, exitCode, error } = ended;
  return new wire.SessionState({
    id,
    state: "exited",
    exitCode: signal ? undefined : exitCode,
    signal,
    error,
    endedAt,
  });
}

export class Sessions {
  readonly #viewers = new Map<string, Viewer>();

  constructor(private readonly keeper: Keeper) {}

  /** Undefined unless the dispatch is about a session. */
  serviceFor({ user, spec: asked }: wire.Dispatch): typeof startProcess | undefined {
    if (!asked?.session) return undefined;
    const request = new wire.SessionRequest(asked.session);
    return (spec, options, observer) => this.#serve({ ...options, user, spec, request }, observer);
  }

  async #serve(call: SessionCall, observer: ProcessObserver): Promise<LocalProcess | undefined> {
    // The run that calls this is still being constructed.
    await Promise.resolve();
    if (call.mayStart?.() === false) return void observer.ended(new wire.Ended({ how: How.DECLINED }));
    if (call.request.action === Action.ATTACH) return this.#attach(call, observer);
    return new Service(observer).begin((service) => this.#act(call, service));
  }

  async #act(call: SessionCall, service: Service): Promise<wire.Ended | undefined> {
    const { action, id, text, follow } = call.request;
    switch (action) {
      case Action.START:
        return this.#start(call);
      case Action.LIST: {
        const states = (await this.keeper.list()).filter((held) => mayActOn(call, held)).map(stateOf);
        service.print(1, wire.SessionStates.encode(new wire.SessionStates({ states })).finish());
        return DONE;
      }
      case Action.LOG:
        await this.#require(call);
        this.#log(id, follow, service);
        return undefined;
      case Action.SEND:
        if ((await this.#require(call)).endedAt > 0) return failure("the session has ended");
        await this.keeper.write(id, text);
        return DONE;
      case Action.KILL:
        if ((await this.#find(call))?.endedAt === 0) await this.keeper.kill(id);
        return DONE;
      case Action.REMOVE: {
        const held = await this.#find(call);
        if (held?.endedAt === 0) return failure("the session is still running: kill it first");
        if (held) await this.keeper.forget(id);
        return DONE;
      }
      default:
        return failure("this agent does not know that request: upgrade it");
    }
  }

  async #find(call: SessionCall): Promise<Held | undefined> {
    const held = await this.keeper.get(call.request.id);
    if (held && !mayActOn(call, held)) throw new CtlError("only its owner and admins may act on a session");
    return held;
  }

  async #require(call: SessionCall): Promise<Held> {
    const held = await this.#find(call);
    if (!held) throw new CtlError("the node does not know the session: it has expired, or never started there");
    return held;
  }

  async #start(call: SessionCall): Promise<wire.Ended> {
    const {
      request: { id, name },
      user,
      env,
    } = call;
    if (await this.keeper.get(id)) return failure("the session's id has been used before");
    const spec = new wire.Spec({ ...call.spec, session: undefined });
    try {
      const { ended } = await this.keeper.start({
        id,
        kind: "session",
        name,
        owner: user,
        spec,
        env: { ...env, CTL_SESSION: name },
      });
      if (ended?.how !== How.NOT_STARTED) return DONE;
      await this.keeper.forget(id);
      return ended;
    } catch (error) {
      // A failure makes the client forget this node, so it is reported only if surely nothing runs.
      const mayRun = await this.keeper.get(id).then(
        (held) => held?.endedAt === 0,
        () => true,
      );
      return mayRun ? new wire.Ended({ how: How.UNKNOWN, error: messageOf(error) }) : failure(error);
    }
  }

  #log(id: string, follow: boolean, service: Service): void {
    // A terminal ends lines with CR LF, and the two may come apart.
    let heldBack = "";
    const reading = this.keeper.read(
      id,
      { follow },
      {
        output(_, data) {
          const text = (heldBack + Buffer.from(data).toString("latin1"))
            .replaceAll("\r\n", "\n")
            .replace(PASTE_MODE, "");
          heldBack = text.endsWith("\r") ? "\r" : "";
          service.print(1, Buffer.from(text.slice(0, text.length - heldBack.length), "latin1"));
        },
        gap: (bytes) => service.print(2, Buffer.from(`ctl: ${bytes} bytes of older output are no longer kept\n`)),
        done() {
          service.print(1, Buffer.from(heldBack));
          service.end(DONE);
        },
        failed: (error) => service.end(failure(error)),
      },
    );
    service.follow(reading);
  }

  #attach(call: SessionCall, observer: ProcessObserver): Viewer {
    const { request, spec } = call;
    const key = `${call.user} ${request.viewer}`;
    // The viewer has given its earlier connection up, and that must type nothing more.
    this.#viewers.get(key)?.kill();
    const viewing = {
      keeper: this.keeper,
      request,
      terminal: spec.terminal ?? undefined,
      callSshAgent: spec.forwardSshAgent ? call.attachTunnel : undefined,
    };
    const viewer = new Viewer(viewing, {
      output: (fd, data) => observer.output(fd, data),
      ended: (ended) => {
        this.#viewers.delete(key);
        observer.ended(ended);
      },
    });
    this.#viewers.set(key, viewer);
    return viewer.begin(async () =>
      isId(request.viewer) ? viewer.show(await this.#require(call)) : failure("the viewer's id is malformed"),
    );
  }
}
