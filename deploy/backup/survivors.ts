// Finds what the old cluster's brokers and gateways know of keys: each keeps the account's latest JWT.
import { existsSync, statSync } from "node:fs";
import { join } from "node:path";
import type { AccountNews, Authority } from "../../proto/authority.ts";
import { UsageError } from "../../proto/errors.ts";
import { readText } from "../../proto/stored.ts";
import { BROKER_FILES, BROKER_FOLDER } from "../broker-config.ts";

export interface Survivor extends AccountNews {
  /** A path or an address. */
  source: string;
  isRunning: boolean;
}

/** `path` is a CTL_HOME, its broker/ or accounts/, or the JWT's file. */
export function readSurvivor(path: string, authority: Authority): Survivor {
  const name = `${authority.accountKey}.jwt`;
  const folders = [join(path, BROKER_FOLDER, BROKER_FILES.accounts), join(path, BROKER_FILES.accounts), path];
  const file = [...folders.map((folder) => join(folder, name)), path].find(
    (each) => existsSync(each) && statSync(each).isFile(),
  );
  if (!file)
    throw new UsageError(`${path} holds no ${name}: name the folder of one of this cluster's brokers or gateways`);
  const news = authority.readAccountJwt(readText(file));
  if (!news) throw new UsageError(`${file} is damaged, or from another cluster: name another survivor`);
  return { ...news, source: path, isRunning: false };
}
