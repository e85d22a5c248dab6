// A name on disk is any bytes. Here a path is a string of one character per byte, which Latin-1 maps both ways.

export const pathOf = (text: string): string => Buffer.from(text).toString("latin1");

export const bytesOf = (path: string): Buffer => Buffer.from(path, "latin1");

/** For messages. */
export const textOf = (path: string): string => bytesOf(path).toString();

/** A path on a node, in a form that no tool takes for an option. Scripts start in the account's home. */
export function onNode(text: string): string {
  const path = pathOf(text).replace(/^~(\/|$)/, "./");
  return /^\.?\//.test(path) ? path : `./${path}`;
}

/** The first line of a script that uses this path from `onNode`. */
export function preamble(path: string): string {
  const home = path.startsWith("/") ? "" : " cd || exit 1;";
  return `LC_ALL=C; export LC_ALL; unset TAR_OPTIONS CDPATH; fail() { printf '%s\\n' "$*" >&2; exit 1; };${home}`;
}

// With names of 4 KiB at most, this many stay below what Linux allows for the arguments of one program.
const BATCH = 256;

export function batches<Item>(items: readonly Item[]): Item[][] {
  return Array.from({ length: Math.ceil(items.length / BATCH) }, (_, at) => items.slice(at * BATCH, (at + 1) * BATCH));
}

export function groupBy<Item, Key>(items: Iterable<Item>, keyOf: (item: Item) => Key): Map<Key, Item[]> {
  const groups = new Map<Key, Item[]>();
  for (const item of items) {
    const key = keyOf(item);
    const group = groups.get(key);
    if (group) group.push(item);
    else groups.set(key, [item]);
  }
  return groups;
}
