/** A failure whose message is meant for the user: it is shown without a stack trace. */
export class CtlError extends Error {
  override name = "CtlError";
}

/** The request itself is wrong, and nothing was done. */
export class UsageError extends CtlError {
  override name = "UsageError";
}

/** The broker or the controller refused the caller. */
export class DeniedError extends CtlError {
  override name = "DeniedError";
}

/** The broker or the controller cannot be reached, and surely did not get the request. */
export class UnavailableError extends CtlError {
  override name = "UnavailableError";
}

/** A controller is up, but does not lead, because the stored state is missing or damaged. */
export class StateLostError extends UnavailableError {
  constructor(
    readonly fault: string,
    readonly remedy: string,
  ) {
    super(`${fault}: ${remedy}`);
  }
}

/** The controller asks the caller to slow down, and surely did nothing. */
export class BusyError extends CtlError {
  override name = "BusyError";
}

/** A request was sent and no answer came: it may have taken effect. */
export class NoAnswerError extends CtlError {
  override name = "NoAnswerError";
}

export function messageOf(error: unknown): string {
  return error instanceof Error ? error.message : String(error);
}

/** The `code` of a system error, such as `ENOENT`. */
export function codeOf(error: unknown): string | undefined {
  return error instanceof Error && "code" in error && typeof error.code === "string" ? error.code : undefined;
}

/** The cluster is away or silent, which is not a refusal. */
export function isOutage(error: unknown): error is UnavailableError | NoAnswerError {
  return error instanceof UnavailableError || error instanceof NoAnswerError;
}
