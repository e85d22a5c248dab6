// The controller's groups as last seen, for when it cannot be asked.
import { readFileSync, renameSync, rmSync, statSync, utimesSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { wire } from "../../proto/messages.ts";
import { formatRecord, isRecord, readRecord } from "../../proto/stored.ts";

const fileIn = (home: string): string => join(home, "known-groups.json");

export function rememberGroups(home: string, { groups, nodes }: wire.Directory): void {
  const file = fileIn(home);
  const text = formatRecord({ nodes, groups: groups.map((group) => ({ name: group.name, nodes: group.nodes })) });
  const draft = `${file}.${process.pid}`;
  try {
    if (statSync(file, { throwIfNoEntry: false }) && readFileSync(file, "utf8") === text) {
      utimesSync(file, new Date(), new Date());
    } else {
      writeFileSync(draft, text, { mode: 0o600 });
      renameSync(draft, file);
    }
  } catch {
    // A read-only or full CTL_HOME must not stop a run. The age of what is there is shown if it is ever used.
    if (statSync(draft, { throwIfNoEntry: false })) rmSync(draft);
  }
}

export function recallGroups(home: string): { directory: wire.Directory; seen: Date } | undefined {
  const file = fileIn(home);
  const seen = statSync(file, { throwIfNoEntry: false })?.mtime;
  if (!seen) return undefined;
  const { nodes, groups } = readRecord(file);
  const isGroup = (group: unknown): group is { name: string; nodes: string } =>
    isRecord(group) && typeof group.name === "string" && typeof group.nodes === "string";
  if (typeof nodes !== "string" || !Array.isArray(groups) || !groups.every(isGroup)) return undefined;
  return { seen, directory: new wire.Directory({ nodes, groups: groups.map((group) => new wire.Group(group)) }) };
}
