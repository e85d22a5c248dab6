// Generates the protobuf code, bundles the executable, and compiles it ahead of time into a V8 code cache.
import { execFileSync } from "node:child_process";
import { chmodSync, mkdirSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { createRequire } from "node:module";
import { basename } from "node:path";
import { fileURLToPath } from "node:url";
import { build } from "esbuild";
import { definitionOf } from "./link.js";
import { generateMessages, partMessages } from "./messages.js";

process.chdir(fileURLToPath(new URL("..", import.meta.url)));
const manifest = JSON.parse(readFileSync("package.json", "utf8"));

// Every start needs these, and loading them file by file costs more than the rest of a run.
// All other dependencies stay in node_modules and are loaded by the commands that use them.
// nats.js and protobufjs are bundled as devDependencies, so that an install adds no copy to a program's own.
const BUNDLED = ["commander"];
// Node before 20.19 cannot require an ES module.
BUNDLED.push("string-width");
// Finding its files is work enough to start V8's optimiser, which would add 4 MB to every agent.
BUNDLED.push("pino");

// What libraries load at start-up and ctl never uses, by the package that asks for it.
const UNUSED = {
  // We sign with node:crypto.
  "@nats-io/nats-core": ["@nats-io/nkeys", "./bench", "./ws_transport"],
  // Node looks names up itself.
  "@nats-io/transport-node": ["node:dns"],
  // For subcommands in files of their own.
  commander: ["node:child_process"],
  // For logging through worker threads.
  pino: ["./transport", "./lib/transport", "worker_threads"],
  // Our 64-bit numbers all fit in a double.
  protobufjs: ["long"],
};
const leaveOutUnused = {
  name: "leave-out-unused",
  setup(bundler) {
    for (const [name, paths] of Object.entries(UNUSED)) {
      bundler.onResolve({ filter: new RegExp(`^(${paths.join("|")})$`) }, ({ importer, path }) =>
        importer.includes(`node_modules/${name}/`) ? { path, namespace: "unused" } : undefined,
      );
    }
    bundler.onLoad({ filter: /./, namespace: "unused" }, ({ path }) => ({
      contents: `module.exports = ${path === "long" ? "null" : "{}"}`,
    }));
    // These only pass on the hundreds of exports of the library's inner index, at a cost for each.
    bundler.onResolve({ filter: /^(@nats-io\/nats-core|\.\/nats-base-client)$/ }, ({ kind, resolveDir }) =>
      bundler.resolve("@nats-io/nats-core/internal", { kind, resolveDir }),
    );
  },
};

generateMessages(manifest);
const messages = partMessages();
const target = { platform: "node", target: "node20", logLevel: "warning" };
const external = Object.keys(manifest.dependencies).filter((name) => !BUNDLED.includes(name));
// esbuild would keep to the folder in which it was imported.
const bundling = { bundle: true, absWorkingDir: process.cwd(), external, plugins: [leaveOutUnused] };
// Each lazy import starts a piece, and code that pieces share gets one of its own. esbuild splits only ES modules.
const { outputFiles, metafile } = await build({
  ...target,
  ...bundling,
  plugins: [...bundling.plugins, messages.plugin],
  entryPoints: ["cli/main.ts"],
  splitting: true,
  format: "esm",
  outdir: "dist/pieces",
  write: false,
  metafile: true,
  inject: ["scripts/light-globals.js"],
});
// A script compiled from a code cache has no import(); this turns each one into a lazy require().
const asScript = { ...target, format: "cjs", supported: { "dynamic-import": false } };
rmSync("dist", { recursive: true, force: true });
mkdirSync("dist/pieces", { recursive: true });
// We configure nats.js and protobufjs globally, so the library has copies of its own, apart from a host program's.
const library = build({ ...asScript, ...bundling, entryPoints: ["client/index.ts"], outfile: "dist/library.cjs" });
const definitions = new Map();
for (const { path, text } of [...outputFiles, messages.rest]) {
  const name = basename(path);
  definitions.set(name, await definitionOf(name, text, asScript));
  writeFileSync(path, `({${definitions.get(name)}})`);
}
// `ctl run` needs some 60 pieces, and reads them sooner from two files.
const forRun = new Set(
  Object.keys(metafile.outputs).filter((path) =>
    /^cli\/(main|commands\/run)\.ts$/.test(metafile.outputs[path].entryPoint),
  ),
);
for (const piece of forRun) {
  for (const { path, kind, external } of metafile.outputs[piece].imports) {
    if (kind === "import-statement" && !external) forRun.add(path);
  }
}
// It calls only a small part of the code that parses its words.
const parses = (path) => Object.keys(metafile.outputs[path].inputs).some((file) => /^nodeset|\/commander\//.test(file));
const packs = { "parse.pack.js": parses, "run.pack.js": (path) => !parses(path) };
for (const [name, holds] of Object.entries(packs)) {
  const packed = [...forRun].filter(holds).map((path) => definitions.get(basename(path)));
  writeFileSync(`dist/pieces/${name}`, `({${packed.join(",\n")}})`);
}
const banner = { js: readFileSync("cli/start-state.sh", "utf8").trimEnd() };
await build({ ...asScript, ...bundling, entryPoints: ["cli/launcher.ts"], outfile: manifest.bin.ctl, banner });
const compiler = "dist/pieces/compile.cjs";
const define = { RARELY_CALLED: JSON.stringify(basename(messages.rest.path)) };
await build({ ...asScript, ...bundling, entryPoints: ["cli/compile.ts"], outfile: compiler, define });
await library;
// Not `export *`: from Node 23 that adds the name "module.exports".
const names = Object.keys(createRequire(import.meta.url)("../dist/library.cjs"));
writeFileSync("dist/index.js", `export { ${names.join(", ")} } from "./library.cjs";\n`);
chmodSync(manifest.bin.ctl, 0o755);
execFileSync(process.execPath, [compiler], { stdio: ["ignore", "ignore", "inherit"] });
