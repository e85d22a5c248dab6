// A root file system with only busybox, Node and Node's libraries, on a disk whose power can be cut.
import { execFileSync, spawnSync } from "node:child_process";
import { chmodSync, chownSync, copyFileSync, existsSync, mkdirSync, symlinkSync, writeFileSync } from "node:fs";
import { dirname, join } from "node:path";
import { cannotMount, Disk } from "./disk.ts";
import { tempFolder } from "./folder.ts";

const BUSYBOX = "/bin/busybox";
const DEVICES = { null: "1 3", zero: "1 5", urandom: "1 9", tty: "5 0", ptmx: "5 2" };

/** For `skipIf`. Only a static build runs without libraries of its own. */
export const cannotChroot: boolean = cannotMount || !existsSync(BUSYBOX) || spawnSync("ldd", [BUSYBOX]).status === 0;

const system = (program: string, ...args: string[]): string => execFileSync(program, args, { encoding: "utf8" });

export interface Accounts {
  /** Lines of /etc/passwd and /etc/group. */
  passwd: string[];
  group: string[];
}

/** Make it before the daemons that are to see it. */
export function makeBusyboxRoot({ passwd, group }: Accounts): Disk {
  const disk = new Disk(join(tempFolder(), "root"));
  const place = (path: string): string => {
    mkdirSync(dirname(disk.folder + path), { recursive: true });
    return disk.folder + path;
  };
  copyFileSync(BUSYBOX, place(BUSYBOX));
  for (const applet of system(BUSYBOX, "--list").split("\n")) {
    if (applet && applet !== "busybox") symlinkSync("busybox", place(`/bin/${applet}`));
  }
  // Node stays at its own path, since some builds find their libraries from there.
  const libraries = system("ldd", process.execPath).match(/\/\S+/g) ?? [];
  for (const file of new Set([process.execPath, ...libraries])) {
    writeFileSync(place(file), "");
    system("mount", "-n", "--bind", "-o", "ro", file, place(file));
  }
  if (!existsSync(place("/bin/node"))) symlinkSync(process.execPath, place("/bin/node"));
  for (const [name, numbers] of Object.entries(DEVICES)) {
    system("mknod", "-m", "666", place(`/dev/${name}`), "c", ...numbers.split(" "));
  }
  for (const folder of ["/proc", "/dev/pts", "/tmp"]) mkdirSync(place(folder), { recursive: true });
  chmodSync(place("/tmp"), 0o1777);
  system("mount", "-n", "-t", "proc", "proc", place("/proc"));
  system("mount", "-n", "-t", "devpts", "-o", "newinstance", "devpts", place("/dev/pts"));
  writeFileSync(place("/etc/passwd"), `${passwd.join("\n")}\n`);
  writeFileSync(place("/etc/group"), `${group.join("\n")}\n`);
  for (const [, , uid, gid, , home = ""] of passwd.map((line) => line.split(":"))) {
    mkdirSync(place(home), { recursive: true });
    chownSync(place(home), Number(uid), Number(gid));
  }
  system("sync", "-f", disk.folder);
  return disk;
}

/** Leaves only the disk itself mounted, as `powerOn` needs it. */
export function unmountWithin({ folder }: Disk): void {
  const targets = system("findmnt", "-nlRo", "TARGET", folder).trim().split("\n");
  for (const target of targets.slice(1)) system("umount", "-n", target);
}
