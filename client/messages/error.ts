import { CtlError } from "../../proto/errors.ts";

export const CODES = ["invalid", "timeout", "dead", "ended", "deadlock", "full", "unavailable"] as const;

/**
 * - `invalid`: no such rank, or a body that is too long.
 * - `timeout`: nothing happened in the time given.
 * - `dead`: a rank that the call needs has ended, or is lost.
 * - `ended`: the run is over for this process.
 * - `deadlock`: the wait could never end.
 * - `full`: a mailbox has no room.
 * - `unavailable`: this process is in no run, or its node cannot carry messages.
 */
export type MessageErrorCode = (typeof CODES)[number];

/** Why a message could not be sent or received, or a barrier passed. */
export class MessageError extends CtlError {
  override name = "MessageError";

  constructor(
    readonly code: MessageErrorCode,
    message: string,
  ) {
    super(message);
  }
}
