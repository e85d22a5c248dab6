// Writes dist/index.d.ts: the declarations of the names that client/index.ts exports, and of nothing else.
// One that mentions an internal type therefore does not compile, which test/package.test.ts sees.
import { execFileSync } from "node:child_process";
import { mkdtempSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { fileURLToPath } from "node:url";

process.chdir(fileURLToPath(new URL("..", import.meta.url)));
const output = mkdtempSync(join(tmpdir(), "ctl-types-"));

/** tsc starts each top-level statement, and its comment, in the first column, and indents the rest or closes a brace. */
function declarationsOf(name, file) {
  const text = readFileSync(join(output, "client", file.replace(/\.ts$/, ".d.ts")), "utf8");
  const comment = String.raw`(?:/\*\*.*\n(?: \*.*\n)*)?`;
  const statement = String.raw`export (?:declare )?(?:class|const|function|interface|type) ${name}\b.*\n(?:[ }].*\n)*`;
  const found = text.match(new RegExp(`^${comment}${statement}`, "gm"));
  if (!found) throw new Error(`client/index.ts must export ${name} from the file that declares it, not from ${file}`);
  // A union that is derived from an internal list is written out.
  const membersOf = (list) => text.match(new RegExp(`const ${list}: readonly \\[(.*)\\]`))[1].replaceAll(", ", " | ");
  return found.map((each) => each.replace(/\(typeof (\w+)\)\[number\]/g, (_, list) => membersOf(list)));
}

try {
  const flags = ["--noEmit", "false", "--declaration", "--emitDeclarationOnly", "--noCheck", "--rootDir", "."];
  execFileSync("node_modules/.bin/tsc", [...flags, "--outDir", output], { stdio: "inherit" });
  const lists = readFileSync("client/index.ts", "utf8").matchAll(/^export (?:type )?\{([^}]*)\} from "(.*)";/gm);
  const declarations = [...lists].flatMap(([, names, file]) =>
    names.match(/\b(?!type\b)\w+/g).flatMap((name) => declarationsOf(name, file)),
  );
  writeFileSync("dist/index.d.ts", declarations.join("\n"));
} finally {
  rmSync(output, { recursive: true, force: true });
}
