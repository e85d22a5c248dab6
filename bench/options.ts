// The words after `npm run bench`.
const words = process.argv.slice(2);
const isSize = (word: string): boolean => /^[1-9]\d*$/.test(word);

export const OPTIONS: { names: string[]; sizes: number[]; profile: boolean } = {
  names: words.filter((word) => !isSize(word) && word !== "--profile"),
  /** Of the simulated fleets. */
  sizes: words.filter(isSize).map(Number),
  profile: words.includes("--profile"),
};
