import type { NodeResult } from "../../client/events.ts";

export const WHENS = ["never", "always", "auto"] as const;
export type When = (typeof WHENS)[number];

/** `sorted` is clush's `-L`, and `live` its `-bL`. */
export type Mode = "lines" | "gather" | "sorted" | "live" | "diff" | "json";

export interface StyleOptions {
  /** False leaves out labels and headers. */
  label?: boolean;
  /** False leaves the number of nodes out of headers. */
  count?: boolean;
  /** Default: `auto`, which is on a terminal unless NO_COLOR is set. */
  color?: When;
  /** Names a set of nodes in headers and in labels of gathered lines. Default: folded. */
  nameOf?: (nodes: readonly string[]) => string | Promise<string>;
}

export interface ShowOptions extends StyleOptions {
  mode: Mode;
  /** Shows standard error as a part of standard output. */
  mergeErrors?: boolean;
  /** Folders for a copy of each node's standard output and standard error. */
  outdir?: string;
  errdir?: string;
  /** The line on a terminal's standard error. `auto` waits a second, and gives way to a pipe. Default: `never`. */
  progress?: When;
  /** With a progress line, Enter on the terminal prints the status. */
  statusOnEnter?: boolean;
  /** Stops waiting for the nodes, and shows what they have given. Those that had not ended are `lost`. */
  signal?: AbortSignal;
  /** Called as each node ends. What it returns is written to standard error, in order with the output. */
  onEnded?: (result: NodeResult) => string | undefined;
}

/** The mode for clush's flags. `--diff` with `-L` is for the caller to refuse. */
export function modeOf({ gather, byLine, diff }: { gather?: boolean; byLine?: boolean; diff?: boolean }): Mode {
  if (diff) return "diff";
  if (byLine) return gather ? "live" : "sorted";
  return gather ? "gather" : "lines";
}
