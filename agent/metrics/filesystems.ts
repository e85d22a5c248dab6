// `stat` measures filesystems, because a hung mount would hold one of Node's four threads for ever.
import { execFile } from "node:child_process";
import { statfs } from "node:fs/promises";
import { setTimeout as delay } from "node:timers/promises";
import { codeOf } from "../../proto/errors.ts";
import type { Labels, Sheet } from "../../proto/metrics.ts";
import { readTable } from "./system.ts";

const PATIENCE_MS = 1500;
const KILL_MS = 30_000;
const MAX_LOCAL = 64;
// Each of these costs a process.
const MAX_REMOTE = 16;
const MAX_PATH_LENGTH = 200;
const LOCAL = /^(ext[234]|xfs|btrfs|zfs|f2fs|bcachefs|jfs|vfat|exfat|ntfs3|tmpfs)$/;
// Not FUSE in general: any user can mount that, under any name.
const REMOTE =
  /^(nfs4?|cifs|smb3|ceph|lustre|gpfs|beegfs|wekafs|panfs|gfs2|ocfs2|9p|virtiofs|fuseblk|fuse\.glusterfs)$/;
const SHORT_LIVED = /^\/(proc|sys|dev(?!\/shm$)|run|snap|var\/lib\/(docker|containers|kubelet))(\/.*)?$/;
// The mount point lies in a closed folder, or under a later mount.
const OUT_OF_REACH = ["EACCES", "ENOENT", "ENOTDIR"];

interface Mount {
  mountpoint: string;
  fstype: string;
  /** The filesystem itself, and not only the agent's view of it. */
  isReadOnly: boolean;
}

/** Block size, then blocks, free blocks, available blocks, inodes and free inodes. */
type Figures = number[];

const COLUMNS = [
  ["ctl_node_filesystem_size_bytes", "Size of the filesystem.", 1],
  ["ctl_node_filesystem_free_bytes", "Free space, with what is reserved for root.", 2],
  ["ctl_node_filesystem_available_bytes", "Free space for ordinary accounts.", 3],
  ["ctl_node_filesystem_inodes", "Inodes.", 4],
  ["ctl_node_filesystem_inodes_free", "Free inodes.", 5],
] as const;

/** Mount points whose `stat` is still running. None gets a second. */
const busy = new Set<string>();

/** One mount of each filesystem. */
function readMounts(): Mount[] {
  const visible = new Map<string, Mount & { device: string }>();
  for (const row of readTable("self/mountinfo")) {
    const [, , device = "", , escaped = ""] = row;
    const mountpoint = escaped.replace(/\\([0-7]{3})/g, (_, octal) => String.fromCharCode(Number.parseInt(octal, 8)));
    const isReadOnly = /^ro\b/.test(row.at(-1) ?? "");
    visible.set(mountpoint, { mountpoint, device, fstype: row[row.indexOf("-") + 1] ?? "", isReadOnly });
  }
  const byDevice = new Map<string, Mount>();
  for (const { device, ...mount } of visible.values()) {
    const { mountpoint } = mount;
    const isPlain = mountpoint.length <= MAX_PATH_LENGTH && !/[\p{Cc}\uFFFD]/u.test(mountpoint);
    if (isPlain && !SHORT_LIVED.test(mountpoint) && !byDevice.has(device)) byDevice.set(device, mount);
  }
  return [...byDevice.values()];
}

/** For a path on which `stat` has failed without hanging. No figures if the agent's account cannot reach it. */
async function lookAgain(path: string, found: Map<string, Figures>): Promise<void> {
  try {
    const { bsize, blocks, bfree, bavail, files, ffree } = await statfs(path);
    found.set(path, [bsize, blocks, bfree, bavail, files, ffree]);
  } catch (error) {
    // Any other failure shows as ctl_node_filesystem_error.
    if (OUT_OF_REACH.includes(codeOf(error) ?? "")) found.set(path, []);
  }
}

async function measure(mounts: Mount[], found: Map<string, Figures>): Promise<void> {
  const paths = mounts.map(({ mountpoint }) => mountpoint).filter((path) => !busy.has(path));
  if (paths.length === 0) return;
  for (const path of paths) busy.add(path);
  try {
    const [text, wasKilled] = await new Promise<[string, boolean]>((resolve) => {
      const options = { cwd: "/", env: { PATH: process.env.PATH }, timeout: KILL_MS, killSignal: "SIGKILL" } as const;
      // A path that fails has no line, and the others still do.
      execFile("stat", ["-f", "-c", "%S %b %f %a %c %d %n", "--", ...paths], options, (error, lines) =>
        resolve([lines, error?.killed === true]),
      );
    });
    for (const line of text.split("\n")) {
      const words = line.split(" ");
      found.set(words.slice(6).join(" "), words.slice(0, 6).map(Number));
    }
    for (const path of wasKilled ? [] : paths) if (!found.has(path)) await lookAgain(path, found);
  } finally {
    for (const path of paths) busy.delete(path);
  }
}

export async function addFilesystems(sheet: Sheet): Promise<void> {
  const mounts = readMounts();
  const local = mounts.filter(({ fstype, mountpoint }) => LOCAL.test(fstype) || mountpoint === "/").slice(0, MAX_LOCAL);
  const remote = mounts.filter((mount) => REMOTE.test(mount.fstype) && !local.includes(mount)).slice(0, MAX_REMOTE);
  const found = new Map<string, Figures>();
  const batches = [local, ...remote.map((mount) => [mount])];
  await Promise.race([Promise.allSettled(batches.map((batch) => measure(batch, found))), delay(PATIENCE_MS)]);
  const samples = (value: (figures: Figures | undefined, mount: Mount) => number): [Labels, number][] =>
    [...local, ...remote].map((mount) => {
      const { mountpoint, fstype } = mount;
      return [{ mountpoint, fstype }, value(found.get(mountpoint), mount)];
    });
  for (const [name, help, index] of COLUMNS) {
    const value = (figures: Figures = []): number =>
      Number(figures[index]) * (name.endsWith("_bytes") ? Number(figures[0]) : 1);
    sheet.gauge(name, help, samples(value));
  }
  const readOnly = samples((_, { isReadOnly }) => Number(isReadOnly));
  sheet.gauge("ctl_node_filesystem_readonly", "1 if the filesystem is read-only.", readOnly);
  const failed = samples((figures) => (figures ? 0 : 1));
  sheet.gauge("ctl_node_filesystem_error", "1 if the filesystem hangs or cannot be measured.", failed);
}
