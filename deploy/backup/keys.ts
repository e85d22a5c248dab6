// The files of a CTL_HOME that go into a backup.
import { existsSync, readdirSync, statSync } from "node:fs";
import { join } from "node:path";
import { UsageError } from "../../proto/errors.ts";
import { HOME_FILES } from "../../proto/home.ts";
import { readText } from "../../proto/stored.ts";
import { BROKER_FILES, BROKER_FOLDER } from "../broker-config.ts";
import type { Files } from "../files.ts";
import { ROOT_KEYS_FOLDER } from "../files.ts";
import { FILE_NAME } from "./archive.ts";

export interface KeyFolders {
  /** Where root-keys/ is, if it has been moved. */
  rootKeys?: string;
  /** A copy of a broker's folder, if none runs on this host. */
  broker?: string;
}

export function collectFiles(home: string, { rootKeys, broker = join(home, BROKER_FOLDER) }: KeyFolders): Files {
  if (!existsSync(join(broker, BROKER_FILES.config))) {
    throw new UsageError(`${broker} holds no ${BROKER_FILES.config}: name a copy of a broker's folder with --broker`);
  }
  if (rootKeys && !existsSync(join(rootKeys, "ca-key.pem"))) {
    throw new UsageError(`${rootKeys} holds no ca-key.pem: name the ${ROOT_KEYS_FOLDER} folder that \`ctl init\` made`);
  }
  const folders = {
    [BROKER_FOLDER]: broker,
    controller: join(home, "controller"),
    [ROOT_KEYS_FOLDER]: rootKeys ?? join(home, ROOT_KEYS_FOLDER),
  };
  const files: Files = {};
  const take = (name: string, path: string): void => {
    if (FILE_NAME.test(name) && statSync(path, { throwIfNoEntry: false })?.isFile()) files[name] = readText(path);
  };
  for (const [name, folder] of Object.entries(folders)) {
    // A backup or a log that was left in one of these folders is not a key.
    const entries = existsSync(folder)
      ? readdirSync(folder).filter((entry) => /\.(pem|conf|json)$|credential$/.test(entry))
      : [];
    for (const entry of entries) take(`${name}/${entry}`, join(folder, entry));
  }
  for (const name of Object.values(HOME_FILES)) take(name, join(home, name));
  return files;
}
