// Generates the protobuf code, bundles the executable, and compiles it ahead of time into a V8 code cache.
import { execFileSync } from "node:child_process";
import { createHash } from "node:crypto";
import { chmodSync, existsSync, mkdirSync, readdirSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { fileURLToPath } from "node:url";
import { build } from "esbuild";

process.chdir(fileURLToPath(new URL("..", import.meta.url)));
const manifest = JSON.parse(readFileSync("package.json", "utf8"));

// Every start needs these, and loading them file by file costs more than the rest of a run.
// All other dependencies stay in node_modules and are loaded by the commands that use them.
const BUNDLED = ["@nats-io/nats-core", "@nats-io/transport-node", "@nats-io/jetstream", "commander", "protobufjs"];
// Node before 20.19 cannot require an ES module.
BUNDLED.push("string-width");

function generateMessages() {
  const sources = readdirSync("proto")
    .filter((name) => name.endsWith(".proto"))
    .map((name) => `proto/${name}`);
  const flags = ["--target", "static-module", "--wrap", "esm", "--dts", "--force-number", "--force-message"];
  flags.push(...["create", "verify", "convert", "delimited", "typeurl", "service"].map((part) => `--no-${part}`));
  const inputs = [flags, manifest.devDependencies["protobufjs-cli"], sources.map((file) => readFileSync(file, "utf8"))];
  const digest = createHash("sha256").update(JSON.stringify(inputs)).digest("hex");
  const stamp = "proto/generated/digest";
  if (existsSync(stamp) && readFileSync(stamp, "utf8") === digest) return;
  mkdirSync("proto/generated", { recursive: true });
  const pbjs = ["node_modules/protobufjs-cli/bin/pbjs", ...flags, "--out", "proto/generated/messages.js", ...sources];
  execFileSync(process.execPath, pbjs, { stdio: "inherit" });
  writeFileSync(stamp, digest);
}

// nats-core loads tweetnacl, and protobufjs a 64-bit class, at start-up. We sign with node:crypto and count in doubles.
const leaveOutUnused = {
  name: "leave-out-unused",
  setup(bundler) {
    bundler.onResolve({ filter: /^(@nats-io\/nkeys|long)$/ }, ({ importer, path }) =>
      /node_modules\/(@nats-io\/nats-core|protobufjs)\//.test(importer) ? { path, namespace: "unused" } : undefined,
    );
    bundler.onLoad({ filter: /./, namespace: "unused" }, ({ path }) => ({
      contents: `module.exports = ${path === "long" ? "null" : "{}"}`,
    }));
  },
};

generateMessages();
rmSync("dist", { recursive: true, force: true });
const options = {
  bundle: true,
  platform: "node",
  format: "cjs",
  target: "node20",
  logLevel: "warning",
  // A script compiled from a code cache has no import(); this turns each one into a lazy require().
  supported: { "dynamic-import": false },
};
await build({
  ...options,
  entryPoints: ["cli/main.ts"],
  outfile: "dist/main.cjs",
  external: Object.keys(manifest.dependencies).filter((name) => !BUNDLED.includes(name)),
  plugins: [leaveOutUnused],
  minifyWhitespace: true,
  minifySyntax: true,
  lineLimit: 200,
});
await build({ ...options, entryPoints: ["cli/launcher.ts"], outfile: manifest.bin.ctl });
chmodSync(manifest.bin.ctl, 0o755);
execFileSync(process.execPath, [manifest.bin.ctl], { env: { ...process.env, CTL_WRITE_CODE_CACHE: "1" } });
