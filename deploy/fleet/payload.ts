// What a node gets: this package's executable, the libraries that the agent and keeper load, and perhaps Node.
import { createHash } from "node:crypto";
import { createReadStream, existsSync, readdirSync, readFileSync } from "node:fs";
import { createRequire } from "node:module";
import { basename, join } from "node:path";
import { pipeline } from "node:stream";
import { buffer } from "node:stream/consumers";
import { createGzip } from "node:zlib";
import { pack } from "tar-stream";
import { CtlError } from "../../proto/errors.ts";
import { isRecord } from "../../proto/stored.ts";
import { VERSION } from "../../proto/version.ts";

const LIBRARIES = ["@xterm/addon-serialize", "@xterm/headless", "koffi", "prom-client"];
const CODE = /\.(c?js|json)$|^licen[cs]e/i;
const NOT_CODE = /^(node_modules|tests?|docs?|examples?|benchmarks?|\..*)$/;
const AGENT_UNIT = "deploy/units/ctl-agent.service";

/** By `uname -m`. */
const MACHINES: Record<string, { node: string; koffi: string }> = {
  x86_64: { node: "x64", koffi: "x64" },
  aarch64: { node: "arm64", koffi: "arm64" },
  armv7l: { node: "arm", koffi: "armhf" },
  i686: { node: "ia32", koffi: "ia32" },
  riscv64: { node: "riscv64", koffi: "riscv64d" },
  loongarch64: { node: "loong64", koffi: "loong64" },
};

/** The local file for each path on the node. */
type Files = Map<string, string>;

function codeIn(folder: string, within = ""): string[] {
  return readdirSync(join(folder, within), { withFileTypes: true }).flatMap((entry) => {
    const path = join(within, entry.name);
    if (entry.isDirectory()) return NOT_CODE.test(entry.name) ? [] : codeIn(folder, path);
    return CODE.test(entry.name) ? [path] : [];
  });
}

function findLibrary(name: string, from: string): string {
  const places = createRequire(join(from, "package.json")).resolve.paths(name) ?? [];
  const folder = places.map((place) => join(place, name)).find((each) => existsSync(join(each, "package.json")));
  if (!folder) throw new CtlError(`the library ${name} is missing beside ${from}: install ctl again`);
  return folder;
}

function addLibrary(files: Files, name: string, from: string, parent: string): void {
  const folder = findLibrary(name, from);
  const manifest = join(folder, "package.json");
  const shared = files.get(`node_modules/${name}/package.json`);
  if (shared === manifest) return;
  const place = join(shared ? parent : "", "node_modules", name);
  // Beside these, koffi has only its sources and the binaries of every system.
  const paths = name === "koffi" ? ["package.json", "index.js", "LICENSE.txt"] : codeIn(folder);
  for (const path of paths) files.set(join(place, path), join(folder, path));
  const { dependencies } = JSON.parse(readFileSync(manifest, "utf8"));
  for (const each of Object.keys(isRecord(dependencies) ? dependencies : {})) addLibrary(files, each, folder, place);
}

export class Payload {
  /** The version and a digest of the code, since two builds may bear one number. */
  readonly id: string;
  readonly #files: Files = new Map();

  /** `root` is the package's folder. */
  constructor(private readonly root: string) {
    const pieces = readdirSync(join(root, "dist/pieces")).map((name) => `dist/pieces/${name}`);
    for (const path of ["dist/ctl.cjs", AGENT_UNIT, ...pieces]) this.#files.set(path, join(root, path));
    for (const name of LIBRARIES) addLibrary(this.#files, name, root, "");
    const digest = createHash("sha256");
    for (const [path, local] of [...this.#files].sort()) {
      // The same source gives other caches with each Node.
      if (!path.endsWith(".cache")) digest.update(`${path}\0`).update(readFileSync(local));
    }
    this.id = `${VERSION}-${digest.digest("hex").slice(0, 12)}`;
  }

  /** A gzipped tar for one kind of node. */
  archive(machine: string, hasMusl: boolean): Promise<Buffer> {
    const koffi = findLibrary("koffi", this.root);
    const binaries = (hasMusl ? ["linux", "musl"] : ["linux"])
      .map((system) => `build/koffi/${system}_${MACHINES[machine]?.koffi}/koffi.node`)
      .filter((path) => existsSync(join(koffi, path)))
      .map((path): [string, string] => [`node_modules/koffi/${path}`, join(koffi, path)]);
    const archive = pack();
    for (const [name, local] of [...this.#files, ...binaries]) {
      archive.entry({ name, mode: basename(name) === "ctl.cjs" ? 0o755 : 0o644 }, readFileSync(local));
    }
    archive.finalize();
    return buffer(archive.pipe(createGzip()));
  }
}

export function runtimeSuits(machine: string): boolean {
  return process.platform === "linux" && MACHINES[machine]?.node === process.arch;
}

/** A Node executable, gzipped. A failure to read it comes out of the iteration. */
export function readRuntime(file: string): AsyncIterable<Uint8Array> {
  return pipeline(createReadStream(file), createGzip({ level: 1 }), () => {});
}
