/** `count` of the items, chosen at random; all of them if there are no more. */
export function pickRandom<Item>(items: Iterable<Item>, count: number): Item[] {
  const picked: Item[] = [];
  let seen = 0;
  for (const item of items) {
    const place = seen < count ? seen : Math.floor(Math.random() * (seen + 1));
    if (place < count) picked[place] = item;
    seen++;
  }
  return picked;
}
