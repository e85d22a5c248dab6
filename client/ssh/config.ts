import { existsSync } from "node:fs";
import { homedir } from "node:os";
import { join } from "node:path";
import { UsageError } from "../../proto/errors.ts";
import { type Block, readBlocks } from "./config-file.ts";
import { type Gap, Gaps } from "./gaps.ts";
import { KnownHosts } from "./known-hosts.ts";
import { FileCache, type Watch } from "./memo.ts";
import { BlockIndex, UnreadableValue } from "./settings.ts";
import { type Address, resolveTarget, type Target } from "./target.ts";

const SYSTEM_FILE = "/etc/ssh/ssh_config";
const MAX_JUMPS = 16;

export function addressOf({ user, host, port }: Target): string {
  return `${user}@${host.includes(":") ? `[${host}]` : host}:${port}`;
}

/** It follows changes to its files. Its methods throw a `UsageError` if those cannot be read, or have a bad value. */
export class SshConfig {
  readonly knownHosts = new KnownHosts();
  readonly gaps = new Gaps(this.knownHosts);
  readonly #blocks: FileCache<BlockIndex>;

  constructor(source: Block[] | ((watch: Watch) => Block[])) {
    this.#blocks = new FileCache((_, watch) => new BlockIndex(Array.isArray(source) ? source : source(watch)));
    this.#blocks.get("");
  }

  /** Every host on the way, the node last. As with `ssh -J`, only the first one's own ProxyJump counts. */
  path(node: string, user?: string, gateways: string[] = []): Target[] {
    const path: Target[] = [];
    let addresses: Address[] = [...gateways.map((name) => ({ name })), { name: node, user }];
    while (addresses.length > 0) {
      path.unshift(...addresses.map((address) => resolveTarget(this.#blocks.get(""), address)));
      const [first] = path;
      addresses = first?.jumps ?? [];
      if (path.length > MAX_JUMPS) {
        const place = first?.settings.first.get("proxyjump")?.place ?? "ssh configuration";
        throw new UsageError(`${place}: ProxyJump goes round in a loop; give ${first?.name} "ProxyJump none"`);
      }
    }
    return path;
  }

  /** What keeps ctl's client from reaching this node as configured, the gravest first. */
  gapOf(node: string, user?: string): Gap | undefined {
    try {
      const gaps = this.path(node, user)
        .toReversed()
        .flatMap((target, hop) =>
          [...this.gaps.of(target)].map((gap) =>
            hop === 0 ? gap : { ...gap, reason: `${gap.reason}, for the jump host ${target.name}` },
          ),
        );
      return gaps.find(({ unsafe }) => unsafe) ?? gaps[0];
    } catch (error) {
      if (error instanceof UnreadableValue) return { reason: error.message, unsafe: true };
      throw error;
    }
  }

  /** Why only the system's ssh can reach this node as configured. */
  needsOpenssh(node: string, user?: string): string | undefined {
    return this.gapOf(node, user)?.reason;
  }

  /** `user@host:port via jump` */
  describe(node: string, user?: string, gateways?: string[]): string {
    const path = this.path(node, user, gateways);
    const jumps = path.slice(0, -1).map(({ name }) => name);
    return path.slice(-1).map(addressOf).join("") + (jumps.length > 0 ? ` via ${jumps.join(",")}` : "");
  }
}

/** Like `ssh -F`, a file stands in for both the user's and the system's, and `none` reads nothing. */
export function loadSshConfig(file?: string): SshConfig {
  if (file !== undefined) return new SshConfig(file === "none" ? [] : (watch) => readBlocks(file, true, watch));
  return new SshConfig((watch) =>
    [join(homedir(), ".ssh", "config"), SYSTEM_FILE].flatMap((path) => {
      watch(path);
      return existsSync(path) ? readBlocks(path, path !== SYSTEM_FILE, watch) : [];
    }),
  );
}
