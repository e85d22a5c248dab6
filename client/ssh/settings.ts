import { UsageError } from "../../proto/errors.ts";
import type { Block, Setting } from "./config-file.ts";
import { remembered } from "./memo.ts";

const SECONDS_IN: Record<string, number> = { "": 1, s: 1, m: 60, h: 3600, d: 86_400, w: 604_800 };
const YES_OR_NO = { yes: true, true: true, no: false, false: false };

/** The settings that apply to one host. The first value wins. */
export class Settings {
  readonly first = new Map<string, Setting>();
  readonly identityFiles: Setting[] = [];
  /** Those under a Match line, which may or may not apply. */
  readonly undecided: { match: string; setting: Setting }[] = [];

  add(block: Block): void {
    for (const setting of block.settings) {
      if (block.match) this.undecided.push({ match: block.match, setting });
      else if (setting.key === "identityfile") this.identityFiles.push(setting);
      else if (this.first.has(setting.key)) continue;
      else if (!this.#hasRival(setting.key)) this.first.set(setting.key, setting);
    }
  }

  #hasRival(key: string): boolean {
    if (key === "proxyjump") return this.first.has("proxycommand");
    return key === "proxycommand" && this.first.has("proxyjump");
  }

  text(key: string): string | undefined {
    return this.first.get(key)?.values[0];
  }

  choice<Value>(key: string, choices: Record<string, Value>): Value | undefined {
    const word = this.text(key)?.toLowerCase();
    if (word === undefined) return undefined;
    if (!Object.hasOwn(choices, word)) throw this.invalid(key, `one of ${Object.keys(choices).join(", ")}`);
    return choices[word];
  }

  flag(key: string): boolean | undefined {
    return this.choice(key, YES_OR_NO);
  }

  number(key: string, least = 0, most = 2 ** 31): number | undefined {
    const text = this.text(key);
    if (text === undefined) return undefined;
    if (/^\d+$/.test(text) && Number(text) >= least && Number(text) <= most) return Number(text);
    throw this.invalid(key, `a number from ${least} to ${most}`);
  }

  milliseconds(key: string): number | undefined {
    const text = this.text(key)?.toLowerCase();
    if (text === undefined || text === "none") return undefined;
    if (!/^\d+([smhdw]\d+)*[smhdw]?$/.test(text)) throw this.invalid(key, "a time such as 30 or 1m30s");
    let seconds = 0;
    for (const [, count, unit = ""] of text.matchAll(/(\d+)(\D?)/g)) seconds += Number(count) * (SECONDS_IN[unit] ?? 1);
    return Math.min(seconds * 1000, 2 ** 31 - 1);
  }

  invalid(key: string, expected: string): UsageError {
    const setting = this.first.get(key);
    return new UsageError(`${setting?.place}: ${setting?.keyword} must be ${expected}, not "${this.text(key)}"`);
  }
}

/** Finds a host's blocks without looking at those that name only other hosts. */
export class BlockIndex {
  readonly #named = new Map<string, [number, Block][]>();
  readonly #general: [number, Block][] = [];
  readonly hasFinal: boolean;

  constructor(blocks: Block[]) {
    this.hasFinal = blocks.some((block) => block.final);
    for (const [order, block] of blocks.entries()) {
      if (block.settings.length === 0) continue;
      if (!block.names) this.#general.push([order, block]);
      for (const name of block.names ?? []) remembered(this.#named, name, () => []).push([order, block]);
    }
  }

  apply(name: string, settings: Settings, finalPass: boolean): void {
    const candidates = [...(this.#named.get(name) ?? []), ...this.#general].sort(([a], [b]) => a - b);
    for (const [, block] of candidates) {
      if ((finalPass || !block.final) && block.hosts.every((matches) => matches(name))) settings.add(block);
    }
  }
}
