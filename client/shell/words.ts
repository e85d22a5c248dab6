// What the scripts that run on a node have in common.

/** The signals that our own processes outlive, because they share the command's process group. */
export const OUTLIVED = "HUP INT QUIT TERM USR1 USR2 ALRM PIPE TSTP TTIN TTOU";

/** The names of one remote process. */
export interface Identity {
  /** In the arguments of each of our own processes, and the value of CTL_TREE in the command's. */
  id: string;
  /** Begins each record. It is in no process list, so the command cannot print it by accident. */
  token: string;
}

/** Means the same to every login shell. It prints the id, and then reads a script from standard input. */
export function execLine(id: string): string {
  return `echo ${id}; exec /bin/sh -s ${id}`;
}

/** A `cat` that has the id in its arguments, as the name of a file that cannot exist. */
export function relay(id: string): string {
  return `cat - /dev/null/${id} 2>/dev/null`;
}
