import { UsageError } from "../../proto/errors.ts";
import type { Block, Setting } from "./config-file.ts";
import { remembered } from "./memo.ts";

const SECONDS_IN: Record<string, number> = { "": 1, s: 1, m: 60, h: 3600, d: 86_400, w: 604_800 };
const YES_OR_NO = { yes: true, true: true, no: false, false: false };

/** A value that we cannot read exactly as ssh does. The system's ssh may still take it. */
export class UnreadableValue extends UsageError {
  constructor(place: string, problem: string) {
    super(`${place}: ${problem}`);
  }
}

function unexpected({ place, keyword, values }: Setting, expected: string): UnreadableValue {
  return new UnreadableValue(place, `${keyword} must be ${expected} for ctl to read it, not "${values.join(" ")}"`);
}

/** The setting's only word. */
export function wordOf(setting: Setting): string {
  const [word, ...others] = setting.values;
  if (!word || others.length > 0) throw unexpected(setting, "one word");
  return word;
}

/** The settings that apply to one host. The first value wins. */
export class Settings {
  readonly first = new Map<string, Setting>();
  readonly identityFiles: Setting[] = [];
  /** Those that may or may not apply, each with the line that we cannot judge. */
  readonly undecided: { doubt: string; setting: Setting }[] = [];
  readonly #seen = new Set<Block>();

  add(block: Block, doubt: string | undefined): void {
    if (this.#seen.has(block)) return;
    this.#seen.add(block);
    for (const setting of block.settings) {
      const { key, values } = setting;
      // To ssh, this one `none` leaves the option open for a later line.
      if (this.first.has(key) || this.#hasRival(key) || (key === "connecttimeout" && values[0] === "none")) continue;
      if (doubt) this.undecided.push({ doubt, setting });
      else if (key === "identityfile") this.identityFiles.push(setting);
      else this.first.set(key, setting);
    }
  }

  #hasRival(key: string): boolean {
    if (key === "proxyjump") return this.first.has("proxycommand");
    return key === "proxycommand" && this.first.has("proxyjump");
  }

  /** Reads the setting's only word. `parse` gives undefined for one that is not as `expected`. */
  read<Value>(
    key: string,
    expected: string,
    parse: (word: string, setting: Setting) => Value | undefined,
  ): Value | undefined {
    const setting = this.first.get(key);
    if (!setting) return undefined;
    const value = parse(wordOf(setting), setting);
    if (value === undefined) throw unexpected(setting, expected);
    return value;
  }

  text(key: string): string | undefined {
    return this.read(key, "one word", (word) => word);
  }

  choice<Value>(key: string, choices: Record<string, Value>): Value | undefined {
    return this.read(key, `one of ${Object.keys(choices).join(", ")}`, (word) =>
      Object.hasOwn(choices, word.toLowerCase()) ? choices[word.toLowerCase()] : undefined,
    );
  }

  flag(key: string): boolean | undefined {
    return this.choice(key, YES_OR_NO);
  }

  number(key: string, least = 0, most = 2 ** 31): number | undefined {
    return this.read(key, `a number from ${least} to ${most}`, (word) =>
      /^\d+$/.test(word) && Number(word) >= least && Number(word) <= most ? Number(word) : undefined,
    );
  }

  milliseconds(key: string): number | undefined {
    if (this.text(key) === "none") return undefined;
    return this.read(key, "a time such as 30 or 1m30s", (word) => {
      if (!/^\d+([smhdw]\d+)*[smhdw]?$/i.test(word)) return undefined;
      let seconds = 0;
      for (const [, count, unit = ""] of word.toLowerCase().matchAll(/(\d+)(\D?)/g)) {
        seconds += Number(count) * (SECONDS_IN[unit] ?? 1);
      }
      return Math.min(seconds * 1000, 2 ** 31 - 1);
    });
  }
}

/** Finds a host's blocks without looking at those that name only other hosts. */
export class BlockIndex {
  readonly #named = new Map<string, [number, Block][]>();
  readonly #general: [number, Block][] = [];
  readonly #hasFinal: boolean;
  readonly #doubtfulFinal: string | undefined;

  constructor(blocks: Block[]) {
    this.#hasFinal = blocks.some((block) => block.final);
    this.#doubtfulFinal = blocks.find((block) => block.mayBeFinal)?.doubt;
    for (const [order, block] of blocks.entries()) {
      if (block.settings.length === 0) continue;
      if (!block.names) this.#general.push([order, block]);
      for (const name of block.names ?? []) remembered(this.#named, name, () => []).push([order, block]);
    }
  }

  firstPass(name: string, settings: Settings): void {
    for (const block of this.#matching(name)) if (!block.final) settings.add(block, block.doubt);
  }

  /** After a `Match final` anywhere, ssh matches every block again, with the host's real name. */
  finalPass(host: string, settings: Settings): void {
    const doubt = this.#hasFinal ? undefined : this.#doubtfulFinal;
    if (this.#hasFinal || doubt) for (const block of this.#matching(host)) settings.add(block, block.doubt ?? doubt);
  }

  #matching(name: string): Block[] {
    const candidates = [...(this.#named.get(name) ?? []), ...this.#general].sort(([a], [b]) => a - b);
    return candidates.flatMap(([, block]) => (block.hosts.every((matches) => matches(name)) ? block : []));
  }
}
