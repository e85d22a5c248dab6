import { spend } from "./effort.ts";

/** A test for names that match any of `masks`, in which `*` is any text and `?` any one character. */
export function matcherOf(masks: Iterable<string>, ignoreCase: boolean): (name: string) => boolean {
  const plain = (text: string): string => (ignoreCase ? text.toLowerCase() : text);
  // r[1-1000]n* is a thousand masks; a name is tried only against those that start as it does.
  const byPrefix = new Map<string, string[]>();
  for (const written of masks) {
    const mask = plain(written);
    const prefix = mask.slice(0, mask.search(/[*?]/));
    const known = byPrefix.get(prefix);
    if (known) known.push(mask);
    else byPrefix.set(prefix, [mask]);
  }
  const lengths = [...new Set([...byPrefix.keys()].map((prefix) => prefix.length))];
  return (written) => {
    spend(lengths.length);
    const name = plain(written);
    return lengths.some((length) => byPrefix.get(name.slice(0, length))?.some((mask) => matchesMask(mask, name)));
  };
}

/** Backs up to the latest star only, where a regular expression would take exponential time on many stars. */
export function matchesMask(mask: string, name: string): boolean {
  spend(1 + ((mask.length * name.length) >> 8));
  let inMask = 0;
  let star = -1;
  let resume = 0;
  for (let inName = 0; inName < name.length; ) {
    if (mask[inMask] === "*") {
      star = inMask++;
      resume = inName;
    } else if (mask[inMask] === "?" || mask[inMask] === name[inName]) {
      inMask++;
      inName++;
    } else if (star >= 0) {
      inMask = star + 1;
      inName = ++resume;
    } else {
      return false;
    }
  }
  while (mask[inMask] === "*") inMask++;
  return inMask === mask.length;
}
