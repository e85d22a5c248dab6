// Generates the protobuf code, and parts it for the bundle.
import { execFileSync } from "node:child_process";
import { createHash } from "node:crypto";
import { existsSync, mkdirSync, readdirSync, readFileSync, writeFileSync } from "node:fs";

const GENERATED = "proto/generated/messages.js";

// A command uses a few of the message classes. Each is defined, and compiled, when it is first asked for.
const ON_DEMAND = `
function onDemand(owner, name, define) {
  const get = () => Object.defineProperty(owner, name, { value: define() })[name];
  Object.defineProperty(owner, name, { get, configurable: true, enumerable: true });
}`;
const defineOnDemand = (code) =>
  code.replace(/^ {4}ctl\.(\w+) = \((function\(\) \{.*?^ {4}\})\)\(\);/gms, 'onDemand(ctl, "$1", $2);') + ON_DEMAND;

export function generateMessages(manifest) {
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
  const pbjs = ["node_modules/protobufjs-cli/bin/pbjs", ...flags, "--out", GENERATED, ...sources];
  execFileSync(process.execPath, pbjs, { stdio: "inherit" });
  writeFileSync(GENERATED, defineOnDemand(readFileSync(GENERATED, "utf8")));
  writeFileSync(stamp, digest);
}

const OF_A_RUN =
  `Ack Chunk Directory Empty Ended Events Group Location Locations NodeNames Output Reply RunReply RunRequest
  Spec Target ToAgent ToClient`.split(/\s+/);

/**
 * Most of the generated code is of no use to `ctl run`. That part becomes the piece `rest`, which is loaded when one of
 * its classes is first asked for. The plugin leaves the others in the bundle.
 */
export function partMessages() {
  const code = readFileSync(GENERATED, "utf8");
  const shared = Array.from(code.matchAll(/(?:^const|,) (\$\w+) = /gm), ([, name]) => name).join();
  const definitions = [];
  const contents = code.replace(/^onDemand\(ctl, "(\w+)", (function\(\) \{.*?^ {4}\})\);/gms, (all, name, define) => {
    if (OF_A_RUN.includes(name)) return all;
    definitions.push(`${name}: ${define}`);
    return `fromRest(ctl, "${name}");`;
  });
  const text = `module.exports = (${shared}) => ({${definitions.join()}});`;
  const name = `messages-${createHash("sha256").update(text).digest("hex").slice(0, 8)}.js`;
  const fromRest = `
    var rest;
    function fromRest(owner, name) {
      onDemand(owner, name, () => (rest ??= require("./${name}")(${shared}))[name]());
    }`;
  const plugin = {
    name: "part-messages",
    setup(bundler) {
      bundler.onLoad({ filter: /generated.messages\.js$/ }, () => ({ contents: contents + fromRest }));
      bundler.onResolve({ filter: new RegExp(`^./${name}$`) }, () => ({ external: true }));
    },
  };
  return { plugin, rest: { path: `dist/pieces/${name}`, text } };
}
