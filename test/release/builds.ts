// The release, and the build of today that must stay compatible with it.
import { execFileSync } from "node:child_process";
import { join } from "node:path";
import { expect } from "vitest";
import { ROOT } from "../support/build.ts";
import { CTL, type CtlOptions, jsonLines, runCtl } from "../support/ctl.ts";

export const RELEASE_ROOT = execFileSync(join(ROOT, "scripts/release.sh"), { encoding: "utf8" }).trim();
export const RELEASE = join(RELEASE_ROOT, "dist/ctl.cjs");
export const TODAY = CTL;

/** One build's command line, in one CTL_HOME. A command that fails fails the test. */
export function commandLine(executable: string, home: string, options: CtlOptions = {}) {
  async function text(...args: string[]): Promise<string> {
    const { code, stdout, stderr } = await runCtl(args, { ...options, executable, home });
    expect(code, `${executable} ${args.join(" ")}\n${stdout}${stderr}`).toBe(0);
    return stdout;
  }
  async function json(...args: string[]) {
    const end = args.includes("--") ? args.indexOf("--") : args.length;
    return jsonLines(await text(...args.toSpliced(end, 0, "--json")));
  }
  return { text, json };
}

export type CommandLine = ReturnType<typeof commandLine>;
