// One host that runs a daemon: its disk, boot id, clock and processes.
import { randomInt, randomUUID } from "node:crypto";
import { cpSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { join, resolve } from "node:path";
import { codeOf } from "../../proto/errors.ts";
import { cannotMount, Disk } from "../support/disk.ts";
import { Daemon } from "./daemon.ts";
import type { Ledger } from "./history.ts";
import type { Network } from "./network.ts";
import { eventually } from "./patience.ts";
import { BIN, mountTmpfs, system, WORK } from "./sandbox.ts";
import { type Host, type Role, UNPRIVILEGED } from "./schedule.ts";

/** Where each host sees its own disk. */
export const LOCAL = join(WORK, "local");
export const diskOf = (host: string): string => join(WORK, "disks", host);
export const CTL = [process.execPath, resolve("dist/ctl.cjs")];
export const ENV = { PATH: `${BIN}:${process.env.PATH}`, HOME: WORK };
export const METRICS_PORT = 9464;
export const KEEPER = /\bkeeper\W--state-dir/;
export const NATS_SERVER = /^[^ ]*nats-server\W--config/;

const DISK_MB = 96;
// The times are far below the defaults, so that a short schedule gets past them.
const FLAGS: Partial<Record<Role, string[]>> = {
  controller: ["--lost-after", "8s", "--snapshot-every", "50", "--metrics", String(METRICS_PORT)],
  agent: ["--grace", "8s"],
};
// The kernel counts a uid's processes over the whole machine, so each trial takes another. The one capability lets it
// reach the checkout and the history, and does not lift the limit.
const UID = randomInt(1_000_000, 2_000_000);
const AS_UID = ["setpriv", `--reuid=${UID}`, `--regid=${UID}`, "--clear-groups"];
const WITH_ACCESS = ["--inh-caps=+dac_override", "--ambient-caps=+dac_override"];
const OWN_VIEW = `mount -n --bind "$0" ${LOCAL} && mount -n --bind "$0.boot" /proc/sys/kernel/random/boot_id && exec "$@"`;

/** Loaded before ctl. It adds the milliseconds in `file` to `Date`, and leaves every other clock alone. */
const steppedDate = (file: string): string => `
const { openSync, readSync } = require("node:fs");
const [fd, bytes, real] = [openSync(${JSON.stringify(file)}, "r"), Buffer.alloc(8), Date.now];
const now = () => (readSync(fd, bytes, 0, 8, 0), real() + bytes.readDoubleLE());
Date.now = now;
globalThis.Date = new Proxy(Date, { construct: (date, args, as) => Reflect.construct(date, args.length ? args : [now()], as) });
`;

/** A process may end between being listed and being looked at. */
function unlessGone<Value>(act: () => Value): Value | undefined {
  try {
    return act();
  } catch (error) {
    if (codeOf(error) === "ESRCH" || codeOf(error) === "ENOENT") return undefined;
    throw error;
  }
}

export function signal(pids: number[], name: NodeJS.Signals): void {
  for (const pid of pids) unlessGone(() => process.kill(pid, name));
}

export class Machine {
  readonly name: string;
  readonly role: Role;
  readonly folder: string;
  /** Its CTL_HOME. */
  readonly home: string;
  readonly daemon: Daemon;
  readonly #disk: Disk | undefined;

  constructor(
    { name, role }: Host,
    private readonly network: Network,
    logs: string,
    ledger: Ledger,
  ) {
    this.name = name;
    this.role = role;
    this.folder = diskOf(name);
    this.home = join(this.folder, "ctl");
    if (cannotMount) mountTmpfs(this.folder, `${DISK_MB}m`);
    else this.#disk = new Disk(this.folder, DISK_MB);
    this.#newBoot();
    writeFileSync(`${this.folder}.clock`, Buffer.alloc(8));
    writeFileSync(`${this.folder}.cjs`, steppedDate(`${this.folder}.clock`));
    const command = [
      ...network.enter(name),
      ...["unshare", "--mount", "--propagation", "slave", "sh", "-c", OWN_VIEW, this.folder],
      ...(name === UNPRIVILEGED ? [...AS_UID, ...WITH_ACCESS] : []),
      ...[...CTL, role, ...(FLAGS[role] ?? []), ...(role === "controller" ? ["--name", name] : [])],
    ];
    const env = { ...ENV, CTL_HOME: this.home, NODE_OPTIONS: `--require ${this.folder}.cjs` };
    this.daemon = new Daemon(name, command, env, join(logs, `${name}.log`), ledger);
  }

  /** Replaces its CTL_HOME. */
  install(from: string): void {
    rmSync(this.home, { recursive: true, force: true });
    cpSync(from, this.home, { recursive: true });
    if (this.name === UNPRIVILEGED) system("chown", ["-R", `${UID}:${UID}`, this.folder]);
    this.sync();
  }

  sync(): void {
    system("sync", ["--file-system", this.folder]);
  }

  processes(command = /^/): number[] {
    const commandOf = (pid: number): string => unlessGone(() => readFileSync(`/proc/${pid}/cmdline`, "utf8")) ?? "";
    return this.network.pids(this.name).filter((pid) => command.test(commandOf(pid)));
  }

  /** Sets how far its wall clock is ahead of the true one. */
  setClock(aheadMs: number): void {
    writeFileSync(`${this.folder}.clock`, new Float64Array([aheadMs]), { flag: "r+" });
  }

  /** Sets how many processes the agent and the keeper may have before their forks fail. Their children are spared. */
  limitProcesses(most: string): void {
    for (const pid of [...this.daemon.pids, ...this.processes(KEEPER)]) {
      try {
        system("setpriv", [...AS_UID.slice(1), "prlimit", `--pid=${pid}`, `--nproc=${most}:`]);
      } catch (error) {
        if (unlessGone(() => process.kill(pid, 0))) throw error;
      }
    }
  }

  /**
   * Kills every process, before it returns its promise. With `cutPower`, what is not on the disk is lost; otherwise all
   * is written out. Once the promise is kept, the disk is as the next boot finds it.
   */
  async halt(cutPower: boolean): Promise<void> {
    // The keeper goes first, or it would record how the others died.
    const doomed = [...this.processes(KEEPER), ...this.processes()];
    const stopped = this.daemon.stop("SIGKILL");
    signal(doomed, "SIGKILL");
    if (cutPower) this.#disk?.cutPower();
    await stopped;
    await eventually(`${this.name} has no process`, async () => {
      const left = this.processes();
      signal(left, "SIGKILL");
      return left.length === 0;
    });
    // A dying process holds the old mount for a moment longer, and mounting then gives the disk that was shut down.
    await eventually(`the disk of ${this.name} is back`, async () => {
      if (cutPower) this.#disk?.powerOn();
      writeFileSync(join(this.folder, "booted"), "");
      rmSync(join(this.folder, "booted"));
      return true;
    });
    this.sync();
    this.#newBoot();
  }

  #newBoot(): void {
    writeFileSync(`${this.folder}.boot`, `${randomUUID()}\n`);
  }
}
