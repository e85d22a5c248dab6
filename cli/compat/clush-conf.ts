// clush.conf, under the command line and the run mode.
import { homedir } from "node:os";
import { dirname, join } from "node:path";
import { filesIn, isReadableFile, readInventoryFile } from "../../nodeset/inventory/files.ts";
import { parseIni } from "../../nodeset/inventory/ini.ts";
import { CtlError } from "../../proto/errors.ts";
import { splitShellWords } from "../shell-words.ts";
import type { Flags } from "./clush-options.ts";

/** `place` names it in a message. `asked` is false for what [Main] of a file says. */
interface Setting {
  text: string;
  place: string;
  asked: boolean;
}

const KEYS = `color command_prefix command_timeout confdir connect_timeout fanout history_size maxrc node_count
  password_prompt ssh_options ssh_path ssh_user verbosity`.split(/\s+/);
const NOT_APPLIED: [RegExp, string][] = [
  [/^fd_max$/, "ctl always takes the hard limit of open files"],
  [/^scp_/, "files travel as commands do, by ssh_path and ssh_options"],
  [/^r(sh|cp)_/, "ctl has no rsh worker"],
];

/** Where ClusterShell looks for a file of this name. A later one overrides an earlier one. */
export function usualPaths(name: string): string[] {
  const { XDG_CONFIG_HOME, CLUSTERSHELL_CFGDIR } = process.env;
  const parents = ["/etc", join(homedir(), ".local/etc"), XDG_CONFIG_HOME || join(homedir(), ".config")];
  const folders = parents.map((parent) => join(parent, "clustershell")).concat(CLUSTERSHELL_CFGDIR || []);
  return folders.map((folder) => join(folder, name)).filter(isReadableFile);
}

function readSections(conf: string | undefined): Map<string, Map<string, Setting>> {
  const sections = new Map<string, Map<string, Setting>>();
  const read = (path: string): void => {
    for (const [name, { values }] of parseIni(readInventoryFile(path), path)) {
      const title = name.toLowerCase() === "main" ? "Main" : name;
      const section = sections.get(title) ?? new Map<string, Setting>();
      sections.set(title, section);
      for (const [key, { text }] of values) {
        section.set(key, { text: text.replaceAll("%%", "%"), place: `${key} in ${path}`, asked: title !== "Main" });
      }
    }
  };
  const paths = conf === undefined ? usualPaths("clush.conf") : [conf];
  for (const path of paths) read(path);
  const folders = splitShellWords(sections.get("Main")?.get("confdir")?.text ?? "").words;
  const own = dirname(paths.at(-1) ?? "");
  for (const folder of new Set(folders.map((text) => text.replace(/\$CFGDIR|\$\{CFGDIR\}/g, () => own)))) {
    for (const path of filesIn(folder, ".conf")) read(path);
  }
  return sections;
}

function fromCommandLine(flags: Flags): [string, Setting][] {
  const verbosity = flags.debug ? "3" : flags.verbose ? "2" : flags.quiet ? "0" : undefined;
  const { fanout, connect_timeout, command_timeout, color, user: ssh_user, options: ssh_options } = flags;
  const maxrc = flags.maxrc ? "yes" : undefined;
  const own = { verbosity, fanout, connect_timeout, command_timeout, color, ssh_user, ssh_options, maxrc };
  const overrides = (flags.option ?? []).map((pair) => {
    const [, key, text] = /^([^=]+)=(.*)$/s.exec(pair) ?? [];
    if (!key) throw new CtlError(`-O needs KEY=VALUE, and got ${JSON.stringify(pair)}`);
    return [key.trim().toLowerCase(), text];
  });
  return [...Object.entries(own), ...overrides].flatMap(([key = "", text]): [string, Setting][] =>
    text === undefined ? [] : [[key, { text, place: `${key} on the command line`, asked: true }]],
  );
}

export class Config {
  readonly #settings: Map<string, Setting>;

  constructor(flags: Flags) {
    const sections = readSections(flags.conf);
    const mode = flags.mode === undefined ? [] : sections.get(`mode:${flags.mode}`);
    if (!mode) {
      const known = [...sections.keys()].filter((name) => name.startsWith("mode:")).map((name) => name.slice(5));
      throw new CtlError(`invalid mode "${flags.mode}" (available: ${known.join(" ")})`);
    }
    this.#settings = new Map([...(sections.get("Main") ?? []), ...fromCommandLine(flags), ...mode]);
  }

  /** What is set and has no effect. Keys that stock files have are mentioned only if asked for, or with -v. */
  unapplied(verbose: boolean): string[] {
    return [...this.#settings].flatMap(([key, { place, asked }]) => {
      const reason = NOT_APPLIED.find(([pattern]) => pattern.test(key))?.[1];
      if (KEYS.includes(key) || (reason && !asked && !verbose)) return [];
      return `${place} does not apply: ${reason ?? "there is no such key"}`;
    });
  }

  wasAsked(key: string): boolean {
    return this.#settings.get(key)?.asked === true && this.text(key) !== undefined;
  }

  text(key: string): string | undefined {
    return this.#settings.get(key)?.text.trim() || undefined;
  }

  words(key: string): string[] {
    const { words, openQuote } = splitShellWords(this.text(key) ?? "");
    if (openQuote) throw this.invalid(key, "words with every quote closed");
    return words;
  }

  number(key: string, form = /^\d+$/): number | undefined {
    const text = this.text(key);
    if (text !== undefined && !form.test(text)) throw this.invalid(key, "a number");
    return text === undefined ? undefined : Number(text);
  }

  /** Undefined for 0, which means no limit. */
  milliseconds(key: string): number | undefined {
    return Math.ceil((this.number(key, /^(\d+\.?\d*|\.\d+)$/) ?? 0) * 1000) || undefined;
  }

  isOn(key: string, otherwise = false): boolean {
    const text = this.text(key);
    if (text !== undefined && !/^(1|yes|true|on|0|no|false|off)$/i.test(text)) throw this.invalid(key, "yes or no");
    return text === undefined ? otherwise : /^(1|yes|true|on)$/i.test(text);
  }

  invalid(key: string, wanted: string): CtlError {
    const error = `${this.#settings.get(key)?.place} must be ${wanted}, and is ${JSON.stringify(this.text(key))}`;
    return new CtlError(error);
  }
}
