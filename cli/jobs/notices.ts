import { printable } from "../output/printable.ts";
import { print } from "../output/writer.ts";

/** The controller's sentences, on standard error. */
export function printNotices(notices: readonly string[]): Promise<void> {
  return print("stderr", notices.map((notice) => `ctl: ${printable(notice)}\n`).join(""));
}
