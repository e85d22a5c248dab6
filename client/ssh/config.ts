import { existsSync } from "node:fs";
import { homedir } from "node:os";
import { join } from "node:path";
import { UsageError } from "../../proto/errors.ts";
import { type Block, readBlocks } from "./config-file.ts";
import { Gaps } from "./gaps.ts";
import { KnownHosts } from "./known-hosts.ts";
import { BlockIndex } from "./settings.ts";
import { type Address, resolveTarget, type Target } from "./target.ts";

const SYSTEM_FILE = "/etc/ssh/ssh_config";
const MAX_JUMPS = 16;

export function addressOf({ user, host, port }: Target): string {
  return `${user}@${host.includes(":") ? `[${host}]` : host}:${port}`;
}

/** Its methods throw a `UsageError` for a bad value among the settings that they need. */
export class SshConfig {
  readonly knownHosts = new KnownHosts();
  readonly gaps = new Gaps(this.knownHosts);
  readonly #blocks: BlockIndex;

  constructor(blocks: Block[]) {
    this.#blocks = new BlockIndex(blocks);
  }

  /** Every host on the way, the node last. As with `ssh -J`, only the first one's own ProxyJump counts. */
  path(node: string, user?: string, gateways: string[] = []): Target[] {
    const path: Target[] = [];
    let addresses: Address[] = [...gateways.map((name) => ({ name })), { name: node, user }];
    while (addresses.length > 0) {
      path.unshift(...addresses.map((address) => resolveTarget(this.#blocks, address)));
      const [first] = path;
      addresses = first?.jumps ?? [];
      if (path.length > MAX_JUMPS) {
        const place = first?.settings.first.get("proxyjump")?.place ?? "ssh configuration";
        throw new UsageError(`${place}: ProxyJump goes round in a loop; give ${first?.name} "ProxyJump none"`);
      }
    }
    return path;
  }

  /** Why only the system's ssh can reach this node as configured. */
  needsOpenssh(node: string, user?: string, gateways?: string[]): string | undefined {
    const path = this.path(node, user, gateways);
    for (const target of path.toReversed()) {
      const [gap] = this.gaps.of(target);
      if (gap) return target === path.at(-1) ? gap.reason : `${gap.reason}, for the jump host ${target.name}`;
    }
    return undefined;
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
  if (file !== undefined) return new SshConfig(file === "none" ? [] : readBlocks(file, true));
  const files = [join(homedir(), ".ssh", "config"), SYSTEM_FILE].filter((path) => existsSync(path));
  return new SshConfig(files.flatMap((path) => readBlocks(path, path !== SYSTEM_FILE)));
}
