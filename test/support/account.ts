// Temporary Unix accounts with sudo rules of their own, and the sites on which they can log in.
import { execFileSync } from "node:child_process";
import { randomBytes, randomInt } from "node:crypto";
import { chmodSync, copyFileSync, existsSync, mkdirSync, rmSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { startCluster } from "./cluster.ts";
import { usePrivateMounts } from "./disk.ts";
import { tempFolder } from "./folder.ts";
import { type SiteSettings, siteOf } from "./site.ts";
import { sshdIsMissing, startSshd } from "./sshd.ts";

/** For `skipIf`. */
export const cannotTestSudo: boolean =
  process.getuid?.() !== 0 || !["/usr/bin/sudo", "/usr/sbin/useradd", "/usr/bin/script"].every(existsSync);

export const WAYS = sshdIsMissing ? ["bus"] : ["bus", "ssh", "openssh"];

export interface Account {
  name: string;
  password: string;
  remove(): Promise<void>;
}

// On import, so that every daemon that the test file starts sees its accounts.
if (!cannotTestSudo) usePrivateMounts();
let hasOwnEtc = false;

/** Lays a writable layer over /etc that only this test file sees. The machine's accounts stay as they are. */
function useOwnEtc(): void {
  if (hasOwnEtc) return;
  const layer = tempFolder();
  execFileSync("mount", ["-n", "-t", "tmpfs", "ctl", layer]);
  for (const name of ["upper", "work"]) mkdirSync(join(layer, name), 0o755);
  // In a container this is a mount of its own, which the layer would hide.
  copyFileSync("/etc/hosts", join(layer, "upper/hosts"));
  const folders = `lowerdir=/etc,upperdir=${layer}/upper,workdir=${layer}/work`;
  execFileSync("mount", ["-n", "-t", "overlay", "-o", folders, "ctl", "/etc"]);
  execFileSync("umount", ["-n", "--lazy", layer]);
  hasOwnEtc = true;
}

/** `rule` is the account's entry in sudoers, such as `NOPASSWD: ALL`. Without one it may not use sudo. */
export async function addAccount(rule?: string): Promise<Account> {
  useOwnEtc();
  const name = `ctltest${randomBytes(4).toString("hex")}`;
  const password = ` p'"\\n$é ${randomBytes(12).toString("hex")}`;
  const sudoers = `/etc/sudoers.d/${name}`;
  // Test files that run side by side must not share a uid.
  const own = ["--no-log-init", "--key", `UID_MIN=${randomInt(20_000, 59_000)}`];
  execFileSync("/usr/sbin/useradd", [...own, "--no-create-home", "--home-dir", "/", "--shell", "/bin/sh", name]);
  execFileSync("/usr/sbin/chpasswd", ["--crypt-method", "SHA512"], { input: `${name}:${password}\n` });
  const defaults = `Defaults:${name} timestamp_timeout=0, use_pty, lecture=always, !mail_badpass, !mail_no_user, !fqdn\n`;
  writeFileSync(sudoers, defaults + (rule ? `${name} ALL=(ALL) ${rule}\n` : ""), { mode: 0o440 });
  return { name, password, remove: async () => rmSync(sudoers) };
}

async function reach(way: string, accounts: Account[]): Promise<SiteSettings & { stop(): Promise<void> }> {
  if (way === "bus") {
    const { home, stop } = await startCluster("n[1-3]");
    return { transport: way, home, flags: ["--via", way], stop };
  }
  // sshd reads the keys as the account that logs in.
  const folder = tempFolder();
  const keys = join(folder, "keys");
  const server = [`AuthorizedKeysFile ${keys}`, ...accounts.map(({ name }) => `AllowUsers ${name}`)];
  const { identity, config, stop } = await startSshd({ server });
  copyFileSync(`${identity}.pub`, keys);
  chmodSync(folder, 0o755);
  chmodSync(keys, 0o644);
  // On a busy machine, the start-up files of the login shell can outlast the default.
  return { transport: way, flags: ["--via", way, "-F", config, "--connect-timeout", "60"], stop };
}

/** Nodes n1 to n3, which admit these accounts as well as the current one. */
export async function startSite(way: string, accounts: Account[] = []) {
  const settings = await reach(way, accounts);
  const withFlags = (...flags: string[]) => siteOf({ ...settings, flags: [...settings.flags, ...flags] });
  return { ...settings, withFlags };
}
