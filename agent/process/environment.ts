import { existsSync, readFileSync } from "node:fs";
import { StartError } from "./failure.ts";
import type { Account } from "./own-account.ts";

const FOLDERS = ["/usr/local/sbin", "/usr/local/bin", "/usr/sbin", "/usr/bin", "/sbin", "/bin"];
export const LOGIN_PATH: string = FOLDERS.join(":");

/** The file that `name` means on the login PATH. */
export function findSystemProgram(name: string): string | undefined {
  return FOLDERS.map((folder) => `${folder}/${name}`).find((file) => existsSync(file));
}

/** The value of `key` in the first of these files of shell assignments that sets it. */
export function readSetting(files: string[], key: string): string | undefined {
  const assignment = new RegExp(`^[ \\t]*(?:export +)?${key}=(?:"(.*?)"|'(.*?)'|([^\\s#]*))`, "gm");
  for (const file of files) {
    try {
      const match = [...readFileSync(file, "utf8").matchAll(assignment)].at(-1);
      const value = match?.[1] ?? match?.[2] ?? match?.[3];
      if (value) return value;
    } catch {
      // Each distribution has only some of the files.
    }
  }
  return undefined;
}

let language: string | undefined;

/** A login-like environment, under the `requested` KEY=VALUE entries, under the `fixed` variables. */
export function buildEnvironment(
  account: Account,
  requested: string[],
  fixed: Record<string, string>,
): Map<string, string> {
  language ??= readSetting(["/etc/locale.conf", "/etc/default/locale"], "LANG") ?? "C.UTF-8";
  const env = new Map([
    ["HOME", account.home],
    ["USER", account.name],
    ["LOGNAME", account.name],
    ["SHELL", account.shell],
    ["PATH", LOGIN_PATH],
    ["LANG", language],
  ]);
  for (const [index, entry] of requested.entries()) {
    const equals = entry.indexOf("=");
    // The entry may be a secret, and errors reach the audit log.
    if (equals < 1) throw new StartError(`environment entry ${index + 1} is not of the form KEY=VALUE`);
    env.set(entry.slice(0, equals), entry.slice(equals + 1));
  }
  for (const [key, value] of Object.entries(fixed)) env.set(key, value);
  for (const [key, value] of env) {
    if (key.includes("\0") || value.includes("\0")) throw new StartError("the environment contains a NUL byte");
  }
  return env;
}
