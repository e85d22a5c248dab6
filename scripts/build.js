// Generates the protobuf code, bundles the executable, and compiles it ahead of time into a V8 code cache.
import { execFileSync } from "node:child_process";
import { createHash } from "node:crypto";
import { chmodSync, existsSync, mkdirSync, readdirSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { basename } from "node:path";
import { fileURLToPath } from "node:url";
import { build, transform } from "esbuild";

process.chdir(fileURLToPath(new URL("..", import.meta.url)));
const manifest = JSON.parse(readFileSync("package.json", "utf8"));

// Every start needs these, and loading them file by file costs more than the rest of a run.
// All other dependencies stay in node_modules and are loaded by the commands that use them.
// nats.js and protobufjs are bundled as devDependencies, so that an install adds no copy to a program's own.
const BUNDLED = ["commander"];
// Node before 20.19 cannot require an ES module.
BUNDLED.push("string-width");

// A command uses a few of the message classes. Each is defined, and compiled, when it is first asked for.
const ON_DEMAND = `
function onDemand(owner, name, define) {
  const get = () => Object.defineProperty(owner, name, { value: define() })[name];
  Object.defineProperty(owner, name, { get, configurable: true, enumerable: true });
}`;
const defineOnDemand = (code) =>
  code.replace(/^ {4}ctl\.(\w+) = \((function\(\) \{.*?^ {4}\})\)\(\);/gms, 'onDemand(ctl, "$1", $2);') + ON_DEMAND;

function generateMessages() {
  const sources = readdirSync("proto")
    .filter((name) => name.endsWith(".proto"))
    .map((name) => `proto/${name}`);
  const flags = ["--target", "static-module", "--wrap", "esm", "--dts", "--force-number", "--force-message"];
  flags.push(...["create", "verify", "convert", "delimited", "typeurl", "service"].map((part) => `--no-${part}`));
  const inputs = [
    flags,
    ON_DEMAND,
    manifest.devDependencies["protobufjs-cli"],
    sources.map((file) => readFileSync(file, "utf8")),
  ];
  const digest = createHash("sha256").update(JSON.stringify(inputs)).digest("hex");
  const stamp = "proto/generated/digest";
  if (existsSync(stamp) && readFileSync(stamp, "utf8") === digest) return;
  mkdirSync("proto/generated", { recursive: true });
  const generated = "proto/generated/messages.js";
  const pbjs = ["node_modules/protobufjs-cli/bin/pbjs", ...flags, "--out", generated, ...sources];
  execFileSync(process.execPath, pbjs, { stdio: "inherit" });
  writeFileSync(generated, defineOnDemand(readFileSync(generated, "utf8")));
  writeFileSync(stamp, digest);
}

// What libraries load at start-up and ctl never uses, by the package that asks for it.
const UNUSED = {
  // We sign with node:crypto.
  "@nats-io/nats-core": ["@nats-io/nkeys", "./bench", "./ws_transport"],
  // Node looks names up itself.
  "@nats-io/transport-node": ["node:dns"],
  // For subcommands in files of their own.
  commander: ["node:child_process"],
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

generateMessages();
const target = { platform: "node", target: "node20", logLevel: "warning" };
const external = Object.keys(manifest.dependencies).filter((name) => !BUNDLED.includes(name));
const bundling = { bundle: true, external, plugins: [leaveOutUnused] };
// Each lazy import starts a piece, and code that pieces share gets one of its own. esbuild splits only ES modules.
const { outputFiles, metafile } = await build({
  ...target,
  ...bundling,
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
writeFileSync("dist/index.js", 'export * from "./library.cjs";\n');
const definitions = new Map();
for (const { path, text } of outputFiles) {
  const { code } = await transform(text, { ...asScript, minifyWhitespace: true, minifySyntax: true, lineLimit: 200 });
  // esbuild leaves regular expressions as they were written.
  const ascii = code.replace(/[^\0-\x7f]/g, (unit) => `\\u${unit.charCodeAt(0).toString(16).padStart(4, "0")}`);
  const name = basename(path);
  definitions.set(name, `"./${name}": function (module, require, __filename, __dirname) {${ascii}\n}`);
  writeFileSync(path, `({${definitions.get(name)}})`);
}
const messages = basename(outputFiles.find(({ text }) => text.includes("function onDemand(")).path);
// `ctl run` needs some 60 pieces, and reads them sooner from one file.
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
const packed = [...forRun].map((path) => basename(path)).filter((name) => name !== messages);
writeFileSync("dist/pieces/run.pack.js", `({${packed.map((name) => definitions.get(name)).join(",\n")}})`);
await build({ ...asScript, entryPoints: ["cli/launcher.ts"], outfile: manifest.bin.ctl });
await library;
chmodSync(manifest.bin.ctl, 0o755);
execFileSync(process.execPath, [manifest.bin.ctl], { env: { ...process.env, CTL_WRITE_CODE_CACHE: messages } });
