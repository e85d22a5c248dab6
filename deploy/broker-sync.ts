// Puts on disk what nats-server has written. Before 2.10 it syncs its store only every 2 minutes, and no version syncs
// the accounts' JWTs, which say whom it admits.
import { existsSync, mkdirSync, readdirSync, readFileSync } from "node:fs";
import { open, readdir, stat } from "node:fs/promises";
import { basename, join } from "node:path";
import { setTimeout as delay } from "node:timers/promises";
import { codeOf, messageOf } from "../proto/errors.ts";
import { BROKER_FILES } from "./broker-config.ts";
import { replaceFiles } from "./renew/replace.ts";

const EVERY_MS = 200;
// Well below the time that the controller gives a snapshot to reach the disk.
const SLOW_MS = 3000;
const COMPLAIN_EVERY_MS = 60_000;
// An Ed25519 signature takes 86 characters.
const WHOLE_JWT = /^[\w-]+\.[\w-]+\.[\w-]{86}\s*$/;

/** The server rewrites a JWT in place, so a power cut can tear it. It would then shut out every node. */
function keepCopy(folder: string, file: string): void {
  const jwt = readFileSync(file, "latin1");
  if (!WHOLE_JWT.test(jwt)) return;
  const copies = join(folder, BROKER_FILES.accountCopies);
  mkdirSync(copies, { recursive: true, mode: 0o700 });
  replaceFiles({ [join(copies, basename(file))]: jwt }, 0o600);
}

/** Before the server starts: puts back the last whole JWT in place of each torn one. */
export function mendAccounts(folder: string, report: (line: string) => void): void {
  const copies = join(folder, BROKER_FILES.accountCopies);
  for (const name of existsSync(copies) ? readdirSync(copies) : []) {
    const file = join(folder, BROKER_FILES.accounts, name);
    if (!existsSync(file) || WHOLE_JWT.test(readFileSync(file, "latin1"))) continue;
    replaceFiles({ [file]: readFileSync(join(copies, name)) }, 0o600);
    report(`${file} was torn, and is put back as it was last synced`);
  }
}

export class BrokerSync {
  /** How each file and folder looked when it was last synced. */
  private synced = new Map<string, string>();
  private complainedAt = Number.NEGATIVE_INFINITY;

  /** `withStore`: the server does not sync each write by itself. */
  constructor(
    private readonly folder: string,
    private readonly withStore: boolean,
    private readonly report: (line: string) => void,
  ) {}

  /** Goes on until `signal` aborts, and then syncs once more. */
  async run(signal: AbortSignal): Promise<void> {
    for (let isLast = false; !isLast; ) {
      isLast = signal.aborted;
      const began = performance.now();
      await this.pass().catch((error: unknown) => this.complain(`cannot sync ${this.folder}: ${messageOf(error)}`));
      const took = performance.now() - began;
      if (took > SLOW_MS) this.complain(`syncing ${this.folder} took ${Math.round(took / 1000)} s`);
      // The only rejection is the abort.
      await delay(EVERY_MS, undefined, { signal }).catch(() => {});
    }
  }

  private async pass(): Promise<void> {
    const seen = new Map<string, string>();
    const names = [...(this.withStore ? [BROKER_FILES.store] : []), BROKER_FILES.accounts];
    await this.visit(this.folder, seen, names);
    this.synced = seen;
  }

  /** A folder comes after what it holds, so that no name is on disk before its content. */
  private async visit(path: string, seen: Map<string, string>, only?: string[]): Promise<void> {
    try {
      // Looked at first: what is written from here on makes it differ in the next pass.
      const stats = await stat(path, { bigint: true });
      const look = `${stats.ino} ${stats.size} ${stats.ctimeNs}`;
      const names = stats.isDirectory() ? (only ?? (await readdir(path))) : [];
      for (const name of names) await this.visit(join(path, name), seen);
      if (this.synced.get(path) !== look) {
        const handle = await open(path, "r");
        await handle.sync().finally(() => handle.close());
        if (path.endsWith(".jwt")) keepCopy(this.folder, path);
      }
      seen.set(path, look);
    } catch (error) {
      // The server has deleted it meanwhile, or has not made it yet.
      if (codeOf(error) !== "ENOENT") throw error;
    }
  }

  private complain(problem: string): void {
    if (performance.now() - this.complainedAt < COMPLAIN_EVERY_MS) return;
    this.complainedAt = performance.now();
    this.report(`${problem}, so a power cut would lose more than the last moments: check the disk`);
  }
}
