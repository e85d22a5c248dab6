// Where this caller's tmux sessions are: one file each, in CTL_HOME/sessions.
import { existsSync, mkdirSync, readdirSync, renameSync, rmSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { CtlError, messageOf } from "../../proto/errors.ts";
import { isId } from "../../proto/names.ts";
import { damaged, formatRecord, readRecord } from "../../proto/stored.ts";
import { type Reach, VIAS } from "../reach.ts";

export interface TmuxRecord extends Pick<Reach, "user" | "sudo" | "via" | "sshConfig" | "topology"> {
  id: string;
  name: string;
  nodes: string;
  /** Those of `nodes` on which it has not been killed. */
  held: string;
  command: string;
  startedAt: number;
}

const folderIn = (home: string): string => join(home, "sessions");

function parse(file: string, name: string): TmuxRecord {
  const fields = readRecord(file);
  const text = (key: string): string | undefined => (typeof fields[key] === "string" ? fields[key] : undefined);
  const [id = "", nodes, held = "", command = ""] = ["id", "nodes", "held", "command"].map(text);
  if (!isId(id) || !nodes) throw damaged(file, "it lacks the session's id or nodes");
  const [user, sshConfig, topology] = ["user", "sshConfig", "topology"].map(text);
  const via = VIAS.find((each) => each === fields.via);
  const startedAt = Number(fields.startedAt);
  return { id, name, nodes, held, command, startedAt, user, sudo: fields.sudo === true, via, sshConfig, topology };
}

/** Of one name, or all. */
export function readRecords(home: string, name = ""): TmuxRecord[] {
  const folder = folderIn(home);
  const files = existsSync(folder) ? readdirSync(folder) : [];
  return files
    .filter((file) => (name ? file === `${name}.json` : file.endsWith(".json")))
    .map((file) => parse(join(folder, file), file.slice(0, -".json".length)));
}

/** A record without nodes is deleted. A new one fails if its name is taken. */
export function writeRecord(home: string, record: TmuxRecord, isNew = false): void {
  const file = join(folderIn(home), `${record.name}.json`);
  const draft = isNew ? file : `${file}.${process.pid}`;
  try {
    mkdirSync(folderIn(home), { recursive: true, mode: 0o700 });
    if (record.nodes) {
      writeFileSync(draft, formatRecord(record), { mode: 0o600, flag: isNew ? "wx" : "w" });
      renameSync(draft, file);
    } else rmSync(file, { force: true });
  } catch (error) {
    throw new CtlError(`cannot note the nodes of the session ${record.name} in CTL_HOME: ${messageOf(error)}`);
  }
}
