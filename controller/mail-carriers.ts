// The three ways in which a notice leaves the controller.
import { execFile } from "node:child_process";
import { constants } from "node:fs";
import { open } from "node:fs/promises";
import { codeOf, messageOf, UsageError } from "../proto/errors.ts";

const PATIENCE_MS = 60_000;
// In sysexits.h: the mail system asks to be tried again later.
const EX_TEMPFAIL = 75;

export interface Letter {
  from: string;
  to: string;
  subject: string;
  text: string;
}

/** Trying again would not help. */
export class RefusedError extends Error {}

function fieldsOf({ from, to, ...rest }: Letter): import("nodemailer").SendMailOptions {
  const headers = { "Auto-Submitted": "auto-generated" };
  return { ...rest, from: { name: "ctl", address: from }, to: { name: "", address: to }, headers };
}

/** With our defaults. Errors never repeat the URL, which may hold a password. */
export function smtpUrlOf(text: string): string {
  const url = URL.canParse(text) ? new URL(text) : undefined;
  if (!url?.hostname || !["smtp:", "smtps:"].includes(url.protocol)) {
    throw new UsageError("--smtp (CTL_SMTP_URL) must read smtp://HOST:PORT or smtps://USER:PASSWORD@HOST:PORT");
  }
  if (url.protocol === "smtp:") url.port ||= "25";
  const defaults = { connectionTimeout: PATIENCE_MS, socketTimeout: PATIENCE_MS, requireTLS: url.password !== "" };
  for (const [key, value] of Object.entries(defaults)) {
    if (!url.searchParams.has(key)) url.searchParams.set(key, String(value));
  }
  return url.href;
}

export async function sendBySmtp(url: string, letter: Letter): Promise<void> {
  const { createTransport } = await import("nodemailer");
  try {
    await createTransport(url).sendMail(fieldsOf(letter));
  } catch (error) {
    const isFinal = error instanceof Error && "responseCode" in error && Number(error.responseCode) >= 500;
    throw isFinal ? new RefusedError(messageOf(error)) : error;
  }
}

export async function sendBySendmail(program: string, letter: Letter): Promise<void> {
  const { createTransport } = await import("nodemailer");
  const composer = createTransport({ streamTransport: true, buffer: true, newline: "unix" });
  const { message } = await composer.sendMail(fieldsOf(letter));
  await new Promise<void>((resolve, reject) => {
    const words = ["-i", "-f", letter.from, "--", letter.to];
    const child = execFile(program, words, { timeout: PATIENCE_MS, killSignal: "SIGKILL" }, (error, _, complaint) => {
      if (!error) return resolve();
      if (codeOf(error) === "ENOENT")
        return reject(new RefusedError(`there is no ${program}: install it, or use --smtp`));
      const why = `${program} ended with ${error.code ?? error.signal}: ${complaint.trim().slice(0, 500)}`;
      reject(typeof error.code === "number" && error.code !== EX_TEMPFAIL ? new RefusedError(why) : new Error(why));
    });
    // The exit status tells why it stopped reading.
    child.stdin?.on("error", () => {}).end(message);
  });
}

export async function appendToLog(path: string, line: string): Promise<void> {
  const { O_APPEND, O_CREAT, O_NOFOLLOW, O_NONBLOCK, O_WRONLY } = constants;
  // Whoever may write to the folder could leave a link or a pipe under that name.
  const file = await open(path, O_WRONLY | O_APPEND | O_CREAT | O_NOFOLLOW | O_NONBLOCK, 0o640);
  try {
    await file.appendFile(line);
  } finally {
    await file.close();
  }
}
