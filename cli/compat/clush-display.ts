import type { Client } from "../../client/client.ts";
import { modeOf, type ShowOptions, WHENS, type When } from "../output/options.ts";
import { byGroups } from "../output/regroup.ts";
import type { Config } from "./clush-conf.ts";
import { causeOf, exitsOf, type Manner } from "./clush-messages.ts";
import type { Flags } from "./clush-options.ts";

function colorOf(config: Config): When {
  const when = WHENS.find((known) => known === (config.text("color") ?? "auto"));
  if (!when) throw config.invalid("color", "never, always or auto");
  const { NO_COLOR, CLICOLOR_FORCE = "0", CLICOLOR } = process.env;
  if (when !== "auto" || config.wasAsked("color")) return when;
  if (NO_COLOR !== undefined) return "never";
  if (CLICOLOR_FORCE !== "0") return "always";
  return CLICOLOR === "0" ? "never" : "auto";
}

export const gathers = ({ dshbak, B, diff }: Flags): boolean => Boolean(dshbak || B || diff);

export function showOptionsOf(
  client: Client,
  flags: Flags,
  config: Config,
  manner: Manner,
  gather: boolean,
): ShowOptions {
  const { groupsource: source, groupsconf: groupsConf, groupbase: groupBase } = flags;
  const mode = modeOf({ gather, byLine: flags.L, diff: gather && flags.diff });
  const progress = flags.progress ? "always" : mode === "lines" ? "never" : "auto";
  return {
    mode,
    mergeErrors: flags.B,
    label: !flags.N,
    count: manner.verbosity > 0 && config.isOn("node_count", true),
    color: colorOf(config),
    nameOf: flags.regroup ? byGroups(client, { source, groupsConf, groupBase }) : undefined,
    outdir: flags.outdir,
    errdir: flags.errdir,
    progress: manner.verbosity > 0 ? progress : "never",
    onEnded: (result) => causeOf(result) + (mode === "lines" ? exitsOf([result], manner) : ""),
  };
}
