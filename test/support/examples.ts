// The programs in docs/library.md.
import { execFile } from "node:child_process";
import { readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { promisify } from "node:util";
import { expect } from "vitest";
import { ROOT } from "./build.ts";

export interface Program {
  name: string;
  code: string;
}

/** Most examples take a connected `cluster` for granted. */
function complete(code: string): string {
  if (code.includes("connect()")) return code;
  const imports = code.match(/^import .*\n/gm)?.join("") ?? "";
  const body = code.replace(/^import .*\n/gm, "");
  return `${imports}import { connect } from "ctl-cluster";
const cluster = await connect();\ntry {\n${body}} finally {\nawait cluster.close();\n}`;
}

/** Each example says what it prints in comments that start in the first column. */
export function examplesIn(root: string): (Program & { prints: string })[] {
  const blocks = readFileSync(join(root, "docs/library.md"), "utf8").matchAll(/^```ts\n(.*?)^```/gms);
  return Array.from(blocks, ([, code = ""], index) => ({
    name: `example${index + 1}`,
    code: complete(code),
    prints: Array.from(code.matchAll(/^\/\/ (.*\n)/gm), ([, line]) => line).join(""),
  }));
}

/** Writes NAME.js for each, into a folder where ctl-cluster is installed. A type error fails the test. */
export async function compilePrograms(app: string, programs: Program[]): Promise<void> {
  for (const { name, code } of programs) writeFileSync(join(app, `${name}.ts`), code);
  const compilerOptions = {
    strict: true,
    module: "nodenext",
    target: "es2022",
    types: ["node"],
    typeRoots: [join(ROOT, "node_modules/@types")],
  };
  const files = programs.map(({ name }) => `${name}.ts`);
  writeFileSync(join(app, "tsconfig.json"), JSON.stringify({ compilerOptions, files }));
  await promisify(execFile)(join(ROOT, "node_modules/.bin/tsc"), [], { cwd: app }).catch((error) =>
    expect.fail(error.stdout),
  );
}
