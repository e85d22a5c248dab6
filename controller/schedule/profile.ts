import { messageOf, UsageError } from "../../proto/errors.ts";
import { checkSetting, type Setting } from "./settings.ts";

/**
 * Reads a GNU Queue profile: lines of `[host NODES] KEY VALUE`, with `#` comments.
 * `check` may refuse a setting too. Every error names the file and line.
 */
export function parseProfile(text: string, file: string, check: (setting: Setting) => void = () => {}): Setting[] {
  return text.split("\n").flatMap((line, index) => {
    const content = line.replace(/(^|\s)#.*/s, "").trim();
    if (content === "") return [];
    try {
      const [, hosts = "", key = "", value = ""] = /^(?:host\s+(\S+)\s+)?([^\s=]*)\s*=?\s*(.*)$/is.exec(content) ?? [];
      if (/^host$/i.test(key)) throw new UsageError("write host NODES KEY VALUE");
      const setting = checkSetting({ hosts, key, value });
      if (setting.value === "") throw new UsageError(`${setting.key} has no value`);
      check(setting);
      return [setting];
    } catch (error) {
      throw new UsageError(`${file}:${index + 1}: ${messageOf(error)}`);
    }
  });
}
