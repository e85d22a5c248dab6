import { dirname, join, resolve } from "node:path";
import { NodeSetError } from "../error.ts";
import { filesIn, isReadableFile, readInventoryFile } from "./files.ts";
import { parseFlatGroups } from "./flat.ts";
import { parseIni, type Section } from "./ini.ts";
import { type GroupSource, sourceOf } from "./source.ts";
import { upcallSource } from "./upcall.ts";

export interface Sources {
  sources: Map<string, GroupSource>;
  /** Undefined only if there is no source. */
  defaultName: string | undefined;
}

const CACHE_SECONDS = 3600;
const TIMEOUT_SECONDS = 30;

// The commands with which ClusterShell ships to read its flat file. Their sed misreads UTF-16 and a byte-order mark.
const CHOOSE_FILE = "[ -f $CFGDIR/groups ] && f=$CFGDIR/groups || f=$CFGDIR/groups.d/local.cfg; ";
const SED_PROGRAMS = {
  map: String.raw`s/^$GROUP:\(.*\)/\1/p`,
  all: String.raw`s/^all:\(.*\)/\1/p`,
  list: String.raw`s/^\([0-9A-Za-z_-]*\):.*/\1/p`,
};

function stockFlatFile({ values }: Section, folder: string): string | undefined {
  const isStock = ([key, program]: [string, string]): boolean =>
    values.get(key)?.text === `${CHOOSE_FILE}sed -n '${program}' $f`;
  if (values.has("reverse") || !Object.entries(SED_PROGRAMS).every(isStock)) return undefined;
  return [join(folder, "groups"), join(folder, "groups.d/local.cfg")].find(isReadableFile);
}

function millisecondsOf({ values }: Section, key: string, fallback: number): number {
  const value = values.get(key);
  if (value && !/^\d+(\.\d*)?$/.test(value.text)) throw value.place.fault(`${key} must be a number of seconds`);
  return Math.ceil(Number(value?.text ?? fallback) * 1000);
}

function* sourcesIn(sections: Map<string, Section>, folder: string): Generator<[string, GroupSource, string]> {
  const shared = sections.get("DEFAULT")?.values ?? [];
  for (const [title, { place, values }] of sections) {
    if (title === "Main" || title === "DEFAULT") continue;
    const section: Section = { place, values: new Map([...shared, ...values]) };
    if (!section.values.get("map")?.text) throw place.fault(`the source [${title}] needs a map upcall`);
    const flat = stockFlatFile(section, folder);
    const cacheMs = millisecondsOf(section, "cache_time", CACHE_SECONDS);
    const timeoutMs = millisecondsOf(section, "timeout", TIMEOUT_SECONDS);
    for (const name of title.split(",").map((each) => place.groupName(each.trim()))) {
      const source = flat
        ? sourceOf(() => parseFlatGroups(readInventoryFile(flat), flat))
        : upcallSource({ source: name, folder, commands: section.values, cacheMs, timeoutMs });
      yield [name, source, `${place.path}:${place.line}`];
    }
  }
}

/** The folders in a list of shell-quoted words. */
function foldersOf(text: string | undefined, folder: string): Set<string> {
  const words = text?.match(/(?:"[^"]*"|'[^']*'|\\.|\S)+/g) ?? [];
  const unquoted = words.map((word) => word.replace(/"([^"]*)"|'([^']*)'|\\(.)/g, "$1$2$3"));
  return new Set(unquoted.map((word) => resolve(word.replace(/\$CFGDIR\b|\$\{CFGDIR\}/g, () => folder))));
}

/** Reads groups.conf files as one: a later file overrides a setting of an earlier one, and gives `$CFGDIR`. */
export async function readGroupsConf(paths: readonly string[]): Promise<Sources> {
  const sections = new Map<string, Section>();
  for (const path of paths) {
    for (const [title, { place, values }] of parseIni(readInventoryFile(path), path)) {
      sections.set(title, { place, values: new Map([...(sections.get(title)?.values ?? []), ...values]) });
    }
  }
  const folder = resolve(dirname(paths.at(-1) ?? "."));
  const main = sections.get("Main")?.values;
  const sources = new Map<string, GroupSource>();
  const origins = new Map<string, string>();
  const add = (name: string, source: GroupSource, origin: string): void => {
    const first = origins.get(name);
    if (first) throw new NodeSetError(`${origin}: the group source ${name} is already defined in ${first}`);
    sources.set(name, source);
    origins.set(name, origin);
  };
  for (const confdir of foldersOf((main?.get("groupsdir") ?? main?.get("confdir"))?.text, folder)) {
    for (const path of filesIn(confdir, ".conf")) {
      for (const found of sourcesIn(parseIni(readInventoryFile(path), path), confdir)) add(...found);
    }
  }
  for (const path of [...foldersOf(main?.get("autodir")?.text, folder)].flatMap((each) => filesIn(each, ".yaml"))) {
    const { parseYamlGroups } = await import("./yaml.ts");
    for (const [name, inventory] of parseYamlGroups(readInventoryFile(path), path)) {
      const source = sourceOf(() => inventory);
      add(name, source, path);
    }
  }
  for (const found of sourcesIn(sections, folder)) add(...found);
  const chosen = main?.get("default");
  const name = chosen?.text.replace(/\s+[#;].*/, "").replace(/^(["'])(.*)\1$/, "$2");
  if (chosen && name && !sources.has(name)) throw chosen.place.fault(`the default source ${name} is not defined`);
  return { sources, defaultName: name || [...sources.keys()][0] };
}
