// The published options. They are written out here, so that a new internal option is no new promise.

/** What `connect` takes. */
export interface ConnectOptions {
  /** The folder with the cluster's address and the caller's credential. Default: as for `CTL_HOME`. */
  home?: string;
  /** Default: nobody is asked, and notices are dropped. */
  prompter?: Prompter;
}

/** How the library reaches a person. Questions come one at a time. An undefined answer means that nobody is there. */
export interface Prompter {
  /** Asks for a password or passphrase, which must not be echoed. */
  secret(question: string): Promise<string | undefined>;
  /** Asks for a visible line, such as whether to trust a host key. */
  line(question: string): Promise<string | undefined>;
  /** Something the user should know although the work goes on. */
  notice(message: string): void;
}

/** The union of `targets` and the host files, less `exclude`. */
export interface Selection {
  /** A node set, such as `oss[1-16],@mds`. */
  targets?: string;
  /** Files that list nodes. */
  hostFiles?: readonly string[];
  /** Node sets to leave out. */
  exclude?: readonly string[];
  /** Keep only this many, chosen at random. */
  pick?: number;
  /** Give the prompter no notice about an exclusion or wildcard that matches nothing. */
  quiet?: boolean;
  /** The source of groups that name none. */
  source?: string;
  /** A groups.conf to read in place of the usual ones. */
  groupsConf?: string;
}

/** Node-set text, a `NodeSet` or any other list of exact names, or a selection. */
export type Targets = string | Iterable<string> | Selection;

/** A shell line, or an exact argument vector. */
export type Command = string | readonly string[];

/** How nodes are reached, and as whom. */
export interface ReachOptions {
  /** The Unix account. */
  user?: string;
  /** From that account, become root through sudo. */
  sudo?: boolean;
  /** Default: `auto`, which takes the bus where an agent is up, and ssh elsewhere. */
  via?: "auto" | "bus" | "ssh" | "openssh" | "local";
  /** A file in place of `~/.ssh/config`. */
  sshConfig?: string;
  /** The program, with any arguments, in place of the system's `ssh`. */
  sshProgram?: readonly string[];
  /** More arguments for it, such as `["-o", "Compression=yes"]`. */
  sshOptions?: readonly string[];
  /** A file of routes through gateways. */
  topology?: string;
  /** At most this many nodes at once. Default: all on the bus, and 64 over ssh. */
  fanout?: number;
  /** A node that has not started after this long never will. Default: 10 s, plus 1 s per 300 nodes. */
  connectTimeoutMs?: number;
}

/** What a process starts with. Nothing is inherited from the calling program. */
export interface ProcessOptions {
  /** Variables, in addition to the account's own. */
  env?: Readonly<Record<string, string>>;
  /** Default: the account's home. */
  cwd?: string;
  /** Ends the whole process tree after this long. Default, and 0: never. */
  timeoutMs?: number;
  /** The file mode mask. */
  umask?: number;
  /** From -20 to 19. This and the limits are cut to what the account may have. */
  nice?: number;
  /** Resource limits. */
  limits?: readonly Limit[];
}

/** One resource limit, in the kernel's units. `Infinity` is none. */
export interface Limit {
  /** As prlimit names it: `nofile`, `core`, `cpu`. */
  resource: string;
  /** What the kernel enforces. */
  soft: number;
  /** How far the process may raise that. */
  hard: number;
}

/** What `run` and `exec` share. */
export interface CommandOptions extends ReachOptions, ProcessOptions {
  /** Every node's standard input. A stream is read at the pace of the slowest node, and destroyed at the end. */
  input?: string | Uint8Array | AsyncIterable<string | Uint8Array>;
  /** A script to send and run. The command is then its name and arguments. */
  script?: { name: string; bytes: Uint8Array };
  /** Kills the command. Each node still gets its true result. */
  signal?: AbortSignal;
  /** How much of each node's stdout, and of its stderr, `results` keeps. Default: 64 MiB divided among the nodes. */
  maxOutputBytes?: number;
}

/** What `run` takes. */
export interface RunOptions extends CommandOptions {
  /** In waves of this many nodes; each wave ends before the next starts. */
  batch?: number | { percent: number };
  /** Start no more nodes once more than this many have failed. */
  maxFail?: number;
  /** With `via: "local"`, replace `%h` and `%n` in the command by each node's name and rank. */
  placeholders?: boolean;
}

/** What `exec` takes. */
export interface ExecOptions extends CommandOptions {
  /** One of the targets, to be tried first whatever its load. */
  prefer?: string;
  /** Wait for a slot in this queue. Default: `now`, as for `ctl exec`, which passes over drained nodes. */
  queue?: string;
}

/** What `push` and `pull` share. */
export interface CopyOptions extends ReachOptions {
  /** Keep modes and modification times. */
  preserve?: boolean;
  /** Stops the copy, and leaves no half-written file. Each node still gets its true result. */
  signal?: AbortSignal;
}

/** What `push` takes. */
export interface PushOptions extends CopyOptions {
  /** A folder or a new name, from the account's home. Default: each source's own absolute path. */
  dest?: string;
  /** Files and folders to leave out, in the patterns of rsync's `--exclude`. */
  skip?: readonly string[];
  /** A node that takes no data for this long fails alone. Default: 30 s. */
  stallMs?: number;
}

/** What `pull` takes. */
export interface PullOptions extends CopyOptions {
  /** The local folder that gets `name.NODE`. It is made if it is missing. */
  dest: string;
}

/** What a `wait` takes. */
export interface WaitOptions {
  /** Resolve to undefined after this long. The work goes on, and can be waited for again. */
  timeoutMs?: number;
}
