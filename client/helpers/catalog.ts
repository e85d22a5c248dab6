// Finds helper files and executor modules. A file is read only when it is asked for.
import { readdirSync, readFileSync, realpathSync, type Stats, statSync } from "node:fs";
import { join, resolve } from "node:path";
import { codeOf, messageOf, UsageError } from "../../proto/errors.ts";
import { homeFolder } from "../../proto/home.ts";
import { BUILT_IN, type Executor, loadExecutor } from "./executors.ts";
import { faultAt, type Helper, parseHelper } from "./parse.ts";

const EXECUTORS = "executors";
const MAX_BYTES = 1024 * 1024;
// What editors, package managers and version control leave beside a file, and notes for people.
const IGNORED = /^[.#]|~$|\.(bak|orig|swp|rpmnew|rpmsave|dpkg-\w+)$|^README(\.|$)/;

function statOf(path: string): Stats | undefined {
  try {
    return statSync(path);
  } catch {
    // A dangling link counts as a file, whose fault is reported when it is read.
    return undefined;
  }
}

export class Catalog {
  /** Files by name: the words of the path, with a space between them. A group's `index` has the group's name. */
  readonly #files = new Map<string, string>();
  readonly #modules = new Map<string, string>();
  /** Folders that could not be read. */
  readonly faults: string[] = [];

  /** The first folder that has a name wins: those of CTL_HELPERS_PATH, `helpers` in CTL_HOME, then `shipped`. */
  constructor(private readonly shipped: string) {
    const extra = (process.env.CTL_HELPERS_PATH ?? "").split(":").filter(Boolean);
    for (const folder of [...extra.map((path) => resolve(path)), join(homeFolder(), "helpers"), shipped]) {
      this.#walk(folder, [], []);
      for (const entry of this.#entries(join(folder, EXECUTORS))) {
        const [, name] = /^(\w+)\.[cm]?js$/.exec(entry) ?? [];
        if (name && !this.#modules.has(name)) this.#modules.set(name, join(folder, EXECUTORS, entry));
      }
    }
  }

  #entries(folder: string): string[] {
    try {
      return readdirSync(folder).filter((entry) => !IGNORED.test(entry));
    } catch (error) {
      if (codeOf(error) !== "ENOENT") this.faults.push(`cannot read the helper folder ${folder}: ${messageOf(error)}`);
      return [];
    }
  }

  #walk(folder: string, words: string[], above: string[]): void {
    const entries = this.#entries(folder);
    if (entries.length === 0) return;
    const real = realpathSync(folder);
    if (above.includes(real)) return;
    for (const entry of entries) {
      if (words.length === 0 && entry === EXECUTORS) continue;
      const path = join(folder, entry);
      const name = (entry === "index" && words.length > 0 ? words : [...words, entry]).join(" ");
      if (statOf(path)?.isDirectory()) this.#walk(path, [...words, entry], [...above, real]);
      else if (!this.#files.has(name)) this.#files.set(name, path);
    }
  }

  /** The helpers in a group, at any depth, in order. */
  names(group: readonly string[] = []): string[] {
    const prefix = group.map((word) => `${word} `).join("");
    return [...this.#files.keys()].filter((name) => name.startsWith(prefix)).sort();
  }

  /** The name under which these words are listed, if they name a helper. */
  find(words: readonly string[]): string | undefined {
    const spellings = words.at(-1) === "index" ? [words, words.slice(0, -1)] : [words];
    return spellings.map((spelling) => spelling.join(" ")).find((name) => this.#files.has(name));
  }

  /** Says why `find` found nothing. */
  whyMissing(words: readonly string[]): string {
    const start = `there is no helper ${JSON.stringify(words.join(" "))}`;
    const members = this.names(words);
    if (members.length > 0) return `${start}: that group has no index; name one of: ${members.join(", ")}`;
    const cut = words.findLastIndex((_, at) => this.#files.has(words.slice(0, at).join(" ")));
    if (cut > 0) return `${start}: arguments go after --, as in: ${words.slice(0, cut).join(" ")} -- ${words[cut]}`;
    return `${start}: ctl helper lists them`;
  }

  read(name: string): Helper & { file: string } {
    const file = this.#files.get(name);
    if (!file) throw new UsageError(this.whyMissing(name.split(" ")));
    let bytes: Buffer;
    try {
      const stat = statSync(file);
      if (!stat.isFile()) throw new Error("it is not a regular file");
      if (stat.size > MAX_BYTES) throw new Error("it is larger than 1 MiB");
      bytes = readFileSync(file);
    } catch (error) {
      throw new UsageError(`cannot read the helper ${file}: ${messageOf(error)}`);
    }
    const helper = parseHelper(bytes, file);
    const known = [...new Set([...BUILT_IN.keys(), "Helpers", ...this.#modules.keys()])];
    const unknown = helper.sections.find(({ executor }) => !known.includes(executor));
    if (!unknown) return { ...helper, file };
    const cause = `there is no executor ${unknown.executor}; names are case-sensitive: ${known.join(", ")}`;
    throw faultAt(file, unknown.line, cause);
  }

  async executor(name: string): Promise<Executor> {
    const importer = join(this.shipped, EXECUTORS, "import-module.cjs");
    return BUILT_IN.get(name) ?? loadExecutor(this.#modules.get(name) ?? name, importer);
  }
}
