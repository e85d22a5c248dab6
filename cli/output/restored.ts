// What an admin must know and do after a restore.
import type { Survivor } from "../../deploy/backup/survivors.ts";
import { urlList } from "../../deploy/broker-config.ts";
import { isoTime } from "./units.ts";

export interface Restored {
  home: string;
  takenAt: number;
  /** With three brokers, where each host's folder goes. */
  folders: string[] | undefined;
  hasRootKeys: boolean;
  isMoved: boolean;
  /** Empty if there is no gateway. */
  uplinks: string[];
  uncertified: string[];
  held: string[];
  survivors: Survivor[];
  revoked: string[];
  newAdmin: string | null;
}

const SHOWN = 20;

function some(items: string[], separator: string): string {
  const rest = items.length > SHOWN ? ` and ${items.length - SHOWN} more` : "";
  return items.slice(0, SHOWN).join(separator) + rest;
}

function revocations({ survivors, revoked, takenAt }: Restored): string {
  if (survivors.length === 0) {
    return (
      "REVOCATIONS MADE AFTER THE BACKUP ARE LOST, and those keys work again: no old broker answered. If the folder of " +
      "any broker or gateway is left, start nothing, and restore again with --survivor. Otherwise revoke them anew."
    );
  }
  const newest = Math.max(takenAt, ...survivors.map(({ issuedAt }) => issuedAt));
  return (
    `Revoked since the backup, according to ${survivors.map(({ source }) => source).join(" and ")}: ${some(revoked, ", ") || "nobody"}. ` +
    `That is as of ${isoTime(newest)}: if there was a later revocation, repeat it.`
  );
}

export function adviseAfterRestore(restored: Restored): void {
  const { home, folders, isMoved, uplinks, uncertified, held, survivors, newAdmin } = restored;
  const running = survivors.filter(({ isRunning }) => isRunning).map(({ source }) => source);
  const start = folders
    ? `move each of these folders to /etc/ctl on its host:\n${folders.join("\n")}`
    : `start \`ctl broker\` and \`ctl controller\` with CTL_HOME=${home}.`;
  const lines = [
    revocations(restored),
    newAdmin && `That left no admin, so ${home}/credential is a new one, "${newAdmin}".`,
    "Users, nodes, tokens and gateways that were added after the backup are shut out: add them again.",
    `Stop the old brokers and controllers for good${running.length > 0 ? ` (${running.join(", ")} still answers)` : ""}. Then ${start}`,
    isMoved &&
      `Copy ${home}/cluster.json to every user, and every node that is behind no gateway, and restart those agents. Their credentials stay.`,
    isMoved &&
      uplinks.length > 0 &&
      `In each gateway's broker/nats.conf, set \`urls: ${urlList(uplinks)}\`, and restart it.`,
    uncertified.length > 0 &&
      `Gateways refuse a certificate that lacks ${uncertified.join(", ")}: run \`ctl renew broker --root-keys FOLDER\` on each broker's host.`,
    folders &&
      !restored.hasRootKeys &&
      `Put ${home}/root-keys/route-ca-key.pem with your other root keys, in place of any older one.`,
    held.length > 0 &&
      `These jobs are held, as they may have run since: ${some(held, " ")}. Use \`ctl job release\` or \`cancel\`.`,
    "Jobs that started after the backup and still run are killed when their agent connects.",
  ];
  console.error(`\n${lines.flatMap((line) => (line ? [`- ${line}`] : [])).join("\n")}`);
}
