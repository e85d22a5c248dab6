import { homedir } from "node:os";
import { join } from "node:path";
import { NodeSetError } from "../error.ts";
import { isReadableFile } from "./files.ts";
import { parseInventory, readSources } from "./formats.ts";
import { readGroupsConf, type Sources } from "./groups-conf.ts";
import { sourceOf } from "./source.ts";

/** Lowest priority first. */
function usualGroupsConfs(): string[] {
  const { XDG_CONFIG_HOME, CLUSTERSHELL_CFGDIR } = process.env;
  const folders = [
    "/etc/clustershell",
    join(homedir(), ".local/etc/clustershell"),
    "/usr/etc/clustershell",
    join(XDG_CONFIG_HOME || join(homedir(), ".config"), "clustershell"),
    ...(CLUSTERSHELL_CFGDIR ? [CLUSTERSHELL_CFGDIR] : []),
  ];
  return folders.map((folder) => join(folder, "groups.conf")).filter(isReadableFile);
}

/** The inventories of this machine and account. `groupsConf` replaces the usual groups.conf files. */
export async function discoverSources(groupsConf = process.env.CTL_GROUPS_CONF): Promise<Sources> {
  const { CLUSTER = "", KANIF_CONF, C3_CONF, CTL_COOK_HOSTS, CTL_INVENTORY = "" } = process.env;
  const { sources, defaultName } = await readGroupsConf(groupsConf ? [groupsConf] : usualGroupsConfs());
  const files = [
    // Sites also use this variable for a cluster's name, so it counts only if it names a file.
    ["clusterit", [CLUSTER].find(isReadableFile)],
    ["kanif", KANIF_CONF || [join(homedir(), ".kanif.conf"), "/etc/kanif.conf", "/etc/c3.conf"].find(isReadableFile)],
    ["c3", C3_CONF || ["/etc/c3.conf"].find(isReadableFile)],
    ["cook", CTL_COOK_HOSTS || ["/usr/share/cook/host_lists.pl"].find(isReadableFile)],
  ] as const;
  for (const [format, path] of files) {
    if (!path || sources.has(format)) continue;
    const source = sourceOf(() => parseInventory(format, path));
    sources.set(format, source);
  }
  let preferred = groupsConf ? defaultName : undefined;
  for (const path of CTL_INVENTORY.split(":").filter(Boolean)) {
    const found = await readSources(path);
    // Otherwise an empty file would quietly leave bare names to another inventory.
    if (found.defaultName === undefined) throw new NodeSetError(`${path} in CTL_INVENTORY defines no group source`);
    for (const [name, source] of found.sources) {
      if (sources.has(name)) throw new NodeSetError(`${path}: there is already a group source called ${name}`);
      sources.set(name, source);
    }
    preferred ??= found.defaultName;
  }
  const other = files.find(([, path]) => path)?.[0];
  // Having ClusterShell installed, and never set up, should not hide the inventory that is in use.
  if (other && (defaultName === undefined || sources.get(defaultName)?.isSample?.())) preferred ??= other;
  return { sources, defaultName: preferred ?? defaultName };
}
