// Messages leave out the node's name and port, so that a summary can fold nodes with the same cause.
import { codeOf, messageOf } from "../../proto/errors.ts";
import { DialError } from "../shell/host.ts";

const REFUSED = "connection refused: is sshd running, and on that port?";
const UNKNOWN_NAME = "unknown host name: check the spelling, DNS or HostName";
const NO_ROUTE = "no route to the host";

const BY_CODE = new Map([
  ["ECONNREFUSED", REFUSED],
  ["ENOTFOUND", UNKNOWN_NAME],
  ["EAI_AGAIN", "cannot look up the host name: DNS does not answer"],
  ["EHOSTUNREACH", NO_ROUTE],
  ["ENETUNREACH", NO_ROUTE],
  ["ETIMEDOUT", "no answer from the host"],
  ["ECONNRESET", "the host reset the connection"],
  ["EPIPE", "the host closed the connection"],
  ["EMFILE", "too many open files here: lower --fanout or raise ulimit -n"],
]);

// What ssh2, or a gateway's sshd, says.
const BY_TEXT: [RegExp, string][] = [
  [/Channel open failure: .*refused/i, REFUSED],
  [/Channel open failure: .*(not known|No address|name resolution)/i, UNKNOWN_NAME],
  [/Channel open failure: .*(No route|unreachable)/i, NO_ROUTE],
  [/Keepalive timeout/, "the host stopped answering"],
];

/** A handshake should be made again. Nothing has run. */
export class Retry extends Error {
  /** `said` is set if the host hung up, to what it sent in place of its version. */
  constructor(readonly said?: string) {
    super("the handshake must be repeated");
  }
}

/** A server's words, made safe for a terminal. */
export function tame(text: string): string {
  return text.replace(/(?!\n)[\p{Cc}\p{Cf}]/gu, "").slice(0, 1000);
}

export function causeOf(error: unknown): string {
  const message = messageOf(error);
  return BY_CODE.get(codeOf(error) ?? "") ?? BY_TEXT.find(([shape]) => shape.test(message))?.[1] ?? tame(message);
}

export function dialErrorOf(error: unknown): DialError {
  return error instanceof DialError ? error : new DialError("unreachable", causeOf(error));
}

export function cancelled(): DialError {
  return new DialError("unreachable", "cancelled while connecting");
}

/** Stops waiting for work that others may share. */
export function unlessCancelled<Value>(work: Promise<Value>, signal: AbortSignal): Promise<Value> {
  return new Promise((resolve, reject) => {
    const cancel = (): void => reject(cancelled());
    if (signal.aborted) cancel();
    signal.addEventListener("abort", cancel);
    work.then(resolve, reject).finally(() => signal.removeEventListener("abort", cancel));
  });
}
