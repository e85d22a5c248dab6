import { decodeText } from "../decode.ts";
import { Place } from "./source.ts";

export interface Section {
  place: Place;
  /** By key in lower case. */
  values: Map<string, { text: string; place: Place }>;
}

/** Python's configparser format: `key: value` or `key = value`, continued on lines that are indented further. */
export function parseIni(bytes: Uint8Array, path: string): Map<string, Section> {
  const sections = new Map<string, Section>();
  let section: Section | undefined;
  let last: { value: { text: string }; indent: number } | undefined;
  for (const [index, line] of decodeText(bytes).split("\n").entries()) {
    const place = new Place(path, index + 1);
    const text = line.trim();
    if (text === "" || /^[#;]/.test(text)) continue;
    const indent = place.readable(line).search(/\S/);
    if (last && indent > last.indent) {
      last.value.text = `${last.value.text}\n${text}`.trim();
      continue;
    }
    const title = /^\[([^\]]+)\]/.exec(text)?.[1]?.trim();
    if (title !== undefined) {
      const name = title.toLowerCase() === "main" ? "Main" : title;
      if (sections.has(name)) throw place.fault(`the section [${name}] appears twice`);
      section = { place, values: new Map() };
      sections.set(name, section);
      last = undefined;
      continue;
    }
    const split = text.search(/[:=]/);
    if (split < 1) throw place.fault(`expected "[section]" or "key: value", and found "${text}"`);
    if (!section) throw place.fault("expected a [section] before the first setting");
    const key = text.slice(0, split).trim().toLowerCase();
    if (section.values.has(key)) throw place.fault(`${key} is set twice in this section`);
    const value = { text: text.slice(split + 1).trim(), place };
    section.values.set(key, value);
    last = { value, indent };
  }
  return sections;
}
