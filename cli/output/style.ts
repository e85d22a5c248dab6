import { fstatSync } from "node:fs";
import { fold } from "../../nodeset/index.ts";
import type { StyleOptions, When } from "./options.ts";
import type { StreamName } from "./writer.ts";

// The same as clush's.
const COLORS = { stdout: 94, stderr: 91, heading: 1, hunk: 96, added: 92, removed: 91 };
const RULE = "-".repeat(15);

/** Loads node:tty only where the answer can be yes: it is slow to load. */
export async function isTerminal(descriptor: number): Promise<boolean> {
  return fstatSync(descriptor).isCharacterDevice() && (await import("node:tty")).isatty(descriptor);
}

async function wantsColor(when: When, descriptor: number): Promise<boolean> {
  if (when !== "auto") return when === "always";
  return !process.env.NO_COLOR && process.env.TERM !== "dumb" && isTerminal(descriptor);
}

/** How labels and headers look. */
export class Style {
  private constructor(
    private readonly options: StyleOptions,
    private readonly colored: Record<StreamName, boolean>,
  ) {}

  static async of(options: StyleOptions): Promise<Style> {
    const { color = "auto" } = options;
    return new Style(options, { stdout: await wantsColor(color, 1), stderr: await wantsColor(color, 2) });
  }

  paint(role: keyof typeof COLORS, text: string): string {
    return this.colored[role === "stderr" ? role : "stdout"] ? `\x1b[${COLORS[role]}m${text}\x1b[0m` : text;
  }

  label(name: string, stream: StreamName = "stdout"): Buffer {
    return Buffer.from(this.options.label === false ? "" : this.paint(stream, `${name}: `));
  }

  async name(nodes: readonly string[]): Promise<string> {
    return (this.options.nameOf ?? fold)(nodes);
  }

  async title(nodes: readonly string[]): Promise<string> {
    const name = await this.name(nodes);
    return nodes.length > 1 && this.options.count !== false ? `${name} (${nodes.length})` : name;
  }

  async header(nodes: readonly string[], indent = ""): Promise<string> {
    if (this.options.label === false) return "";
    const lines = [RULE, await this.title(nodes), RULE].map((line) => indent + line);
    return `${this.paint("stdout", lines.join("\n"))}\n`;
  }
}
