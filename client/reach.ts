export const VIAS = ["auto", "bus", "ssh", "openssh", "local"] as const;

/** `auto` takes the bus where an agent is up, and ssh elsewhere. `ssh` is in process, `openssh` the system's client. */
export type Via = (typeof VIAS)[number];

/** How nodes are reached, and as whom. */
export interface Reach {
  /** The Unix account. */
  user?: string;
  /** From that account, become root through sudo. */
  sudo?: boolean;
  via?: Via;
  /** A file in place of `~/.ssh/config`. */
  sshConfig?: string;
  /** A program and its first arguments, in place of `ssh`. Nodes that are reached over ssh then go through it. */
  sshProgram?: readonly string[];
  /** Arguments for the system's ssh, which override ctl's own. Nodes that are reached over ssh then go through it. */
  sshOptions?: readonly string[];
  /** A file of routes through gateways. */
  topology?: string;
  /** At most this many nodes at once. Default: all on the bus, and 64 over ssh. */
  fanout?: number;
  /** A node that has not started the command after this long never will. */
  connectTimeoutMs?: number;
}
